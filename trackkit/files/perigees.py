"""A table with one row for each track: its perigee, and the covariance of that."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array
from .cells import numbers
from .headings import Column, Columns, Vocabulary
from .labels import varies
from .layouts import RUN_AND_EVENT, Layout
from .table import Table, quote, read_table
from .text import Source
from .units import ANGLES, LENGTHS, MOMENTA, factor, unit_of

_PARAMETERS = {
    "d0": ("d0", "loc0"),
    "z0": ("z0", "loc1"),
    "phi": ("phi", "phi0"),
    "theta": ("theta",),
    "qop": ("qop", "q/p", "qovp", "qoverp"),
}
_NAMES = list(_PARAMETERS)
_PAIRS = {f"cov_{a}_{b}": (i, j) for (i, a), (j, b) in product(enumerate(_NAMES), repeat=2)}


def _covariance_spellings(i: int, j: int) -> tuple[str, ...]:
    rows = _PARAMETERS[_NAMES[i]]
    columns = _PARAMETERS[_NAMES[j]]
    variances = [f"var {row}" for row in rows] if i == j else []
    return *(f"cov {row} {column}" for row, column in product(rows, columns)), *variances


_COVARIANCES = {name: _covariance_spellings(i, j) for name, (i, j) in _PAIRS.items()}
_LAYOUT = Layout(_PARAMETERS | _COVARIANCES | RUN_AND_EVENT, required=tuple(_NAMES))


@dataclass(frozen=True, eq=False, repr=False)
class Perigees(Record):
    """Tracks as `trackkit.vertex` takes them, in coordinates whose origin is ``reference``.

    So subtract ``reference`` from a beam spot, and add it to a fitted vertex.

    Attributes
    ----------
    perigees : (tracks, 5)
        d0 and z0 (mm), phi and theta (rad), and q/p (1/GeV).
    covs : (tracks, 5, 5)
    reference : (3,)
        In mm.
    """

    perigees: Array
    covs: Array
    reference: Array


def read_perigees(
    source: Source,
    *,
    length_unit: str | None = None,
    momentum_unit: str | None = None,
    reference: ArrayLike | None = None,
    angle_unit: str = "rad",
    columns: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Perigees:
    r"""Read a table of perigees with their covariances, and convert it to mm, rad and GeV.

    The header names d0, z0, phi, theta and q/p, and one or both triangles of the covariance: var_d0
    and cov_d0z0 as ACTS writes them, covD0D0 and covD0Z0, or cov_d0_d0 and cov_d0_z0. Other columns
    are ignored, and the rows keep their order.

    Parameters
    ----------
    length_unit, momentum_unit, angle_unit
        The file's units, such as "mm" and "MeV" (for q/p in 1/MeV), which hold for the covariance
        too. A unit in a heading must agree with them.
    reference : (3,)
        The point to which the perigees refer, in ``length_unit``: often the beam spot.
        Only ACTS's own file, with trackId and var_d0, needs neither this nor units: by default
        it is in mm and GeV, about the origin.
    source, columns, decimal, encoding
        As for `read_hits`.

    Returns
    -------
    Perigees
        ``perigees`` (tracks, 5), ``covs`` (tracks, 5, 5) and ``reference`` (3,).

    Examples
    --------
    >>> names = ["d0", "z0", "phi", "theta", "qop"]
    >>> header = ",".join(names + [f"cov_{a}_{b}" for a in names for b in names])
    >>> row = ",".join(map(str, [0.1, -7, 0.5, 1.2, 8e-4, *1e-10 * np.eye(5).ravel()]))
    >>> units = {"length_unit": "mm", "momentum_unit": "MeV", "reference": (0, 0, 0)}
    >>> tk.read_perigees(f"{header}\n{row}".encode(), **units).perigees
    array([[ 0.1, -7. ,  0.5,  1.2,  0.8]])
    """
    table = read_table(source, Vocabulary(_LAYOUT, columns), encoding)
    acts = {"trackId", "var_d0"} <= set(table.headings)
    if not acts and (length_unit is None or momentum_unit is None or reference is None):
        raise ValueError(
            "length_unit, momentum_unit, reference: expected all three, as in length_unit='mm', "
            "momentum_unit='GeV', reference=(0, 0, 0). Only ACTS's own file needs none."
        )
    length_unit = length_unit or "mm"
    momentum_unit = momentum_unit or "GeV"
    length = factor("length_unit", length_unit, LENGTHS)
    angle = factor("angle_unit", angle_unit, ANGLES)
    momentum = factor("momentum_unit", momentum_unit, MOMENTA)
    scale = np.array([length, length, angle, angle, 1 / momentum])
    point = checks.finite("reference", (0, 0, 0) if reference is None else reference)
    if point.shape != (3,):
        raise ValueError(f"reference: expected (x, y, z), got shape {point.shape}")
    _require_units(table, [length_unit, length_unit, angle_unit, angle_unit, momentum_unit])
    values = {}
    for column, floats in numbers(table, table.named(*_NAMES, *_PAIRS), decimal).items():
        table.refuse(np.isnan(floats), column, "a number")
        values[column.name] = floats

    perigees = np.column_stack([values[name] for name in _NAMES]) * scale
    _require_angles(table, phi=perigees[:, 2], theta=perigees[:, 3])
    covs = _covariances(table, values) * np.outer(scale, scale)
    if varies(table, table.filled("run", "event"), np.zeros(len(perigees))):
        warnings.warn(
            "The table holds the tracks of several events, and all are read as one list. Select "
            "one event's rows before you look for vertices. To read them with no warning, pass "
            "columns={'event': None, 'run': None}.",
            stacklevel=2,
        )
    return Perigees(perigees, covs, point * length)


def _require_angles(table: Table, phi: Array, theta: Array) -> None:
    advice = "For degrees, pass angle_unit='deg'."
    outside = (theta <= 0) | (theta >= np.pi)
    table.refuse(outside, Column("theta"), "an angle between 0 and π", advice)
    table.refuse(np.abs(phi) > 2.001 * np.pi, Column("phi"), "an angle within one turn", advice)


def _covariances(table: Table, values: dict[str, Array]) -> Array:
    covs = np.empty((len(table.lines), 5, 5))
    for name, (i, j) in _PAIRS.items():
        own_or_mirrored = name if name in values else f"cov_{_NAMES[j]}_{_NAMES[i]}"
        if own_or_mirrored not in values:
            raise ValueError(
                f"line {table.header_line}: expected a header with a column for {name}, got none. "
                f"Add it, or pass columns={ {name: 'its heading'} }."
            )
        covs[:, i, j] = values[own_or_mirrored]
        if i == j:
            table.refuse(values[name] <= 0, Column(name), "a positive variance")
    error = np.sqrt(covs.diagonal(axis1=1, axis2=2))
    correlation = covs / error[:, :, None] / error[:, None, :]
    skew = np.abs(correlation - correlation.mT).max(axis=(1, 2))
    bad = (skew > 1e-4) | (np.linalg.eigvalsh(correlation)[:, 0] <= 0)
    if bad.any():
        raise table.fault(
            bad.argmax(),
            "expected a symmetric, positive definite covariance, got impossible correlations. "
            "Write more digits, and check the order of the headings.",
        )
    return (covs + covs.mT) / 2


def _require_units(table: Table, stated: list[str]) -> None:
    """A heading's unit, such as mm²/MeV, may hold only the units that the caller has stated."""
    parameters = {name: (i,) for i, name in enumerate(_NAMES)} | _PAIRS
    for column in table.named(*parameters):
        unit = table.units[column]
        allowed = [stated[i] for i in parameters[column.name]]
        words = {unit_of(word) for word in re.findall(r"[^\W\d_]+|°", unit)}
        if words - {"c", "e", *map(unit_of, allowed)}:  # as in e/(GeV/c)
            raise ValueError(
                f"line {table.header_line}: expected {column} in terms of "
                f"{' and '.join(dict.fromkeys(allowed))}, as the call says, got {quote(unit)}. "
                "Pass the file's own units."
            )
