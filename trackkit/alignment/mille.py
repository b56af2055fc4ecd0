"""The same problem, written out for Millepede-II, and its answer read back.

A record is one track: an int32 that holds 2n, then n float32 values and the n int32 indices that
pair with them, in native byte order. Pair 0 is (0, 0). Each measurement adds (residual, 0), its
(local derivative, index) pairs, (error, 0), and its (global derivative, label) pairs.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from ..core import checks
from ..core.stacks import Array, dot
from ..hits import Hits
from .arguments import Constraint, checked_centre, checked_problem
from .fitting import Corrections, minimise
from .paths import line_derivatives
from .problem import Chunk, Problem
from .rigid import PARAMETERS

_MOST_BYTES = 10_000_000  # of a result: over 100,000 parameters
_MOST_PLANES = 100_000  # that a label may name
_COMMANDS = (
    "entries 1  ! fit every parameter that has a hit",
    "hugecut 1e20  ! keep every track: before alignment, all have a huge chi-square",
    "method inversion 3 0.001",
    "end",
)


def write_mille(
    path: str | Path,
    hits: Hits,
    sigma: ArrayLike | None,
    scatter: ArrayLike,
    *,
    fixed: Sequence[int] = (),
    centre: ArrayLike = (0.0, 0.0),
    parameters: Sequence[str] | None = None,
    constraints: Sequence[Constraint] = (),
) -> tuple[Path, Path]:
    """Write a Mille binary file and a steering file, whose solution is that of `align`.

    pede solves one linear problem. So the tracks' slopes, which ``dz`` and the tilts need, are
    taken after alignment; the residuals are those before it. If the frame is not fixed, there is a
    warning, and constraints keep the free modes at zero.

    Parameters
    ----------
    path
        For "run.bin" the steering file is "run.txt": run ``pede run.txt`` in that folder.
    hits, sigma, scatter, fixed, centre, parameters, constraints
        As for `align`. A parameter's label is 10 × plane + its place in `PARAMETERS`, counted from
        1: 36 is the rotation of plane 3.

    Returns
    -------
    binary, steering : Path

    Raises
    ------
    FileExistsError
        If either file exists. Nothing is written then.

    Examples
    --------
    >>> import tempfile
    >>> hits = tk.Hits([0, 100, 200], [[0.0, 1.5, 2.0], [5.0, 5.5, 5.0]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = tk.alignment.write_mille(f"{folder}/run.bin", hits, 0.01, 0, fixed=(0, 2))
    >>> [path.name for path in paths]
    ['run.bin', 'run.txt']
    """
    problem = checked_problem(
        hits,
        sigma,
        scatter,
        parameters=parameters,
        fixed=fixed,
        constraints=constraints,
        centre=centre,
    )
    binary = Path(path).expanduser()
    if binary.suffix != ".bin" or any(c.isspace() or c in "!*" for c in binary.name):
        raise ValueError(
            f"path: expected a name that ends in .bin and has no space, ! or * (which mean "
            f"something in a steering file), got {binary.name!r}"
        )
    steering = binary.with_suffix(".txt")
    labels = 10 * np.arange(hits.planes)[:, None] + np.add(problem.columns, 1)
    result, problem = minimise(problem, 0.0)
    if free := [mode.name for mode in result.weak_modes if not mode.strength]:
        warnings.warn(
            f"Nothing determines these modes, so the steering file keeps them at zero: "
            f"{', '.join(free)}. To choose the frame yourself, fix two planes or add constraints.",
            stacklevel=2,
        )
    values = np.column_stack([getattr(result, name) for name in PARAMETERS])
    dead = np.isinf(np.column_stack(list(result.error.values())))
    created = []
    try:
        with steering.open("x", encoding="utf-8", newline="\n") as text:
            created.append(steering)
            text.writelines(f"{row}\n" for row in _steering(problem, labels, dead, binary.name))
        with binary.open("xb") as file:
            created.append(binary)
            for chunk in problem.chunks(values):
                file.writelines(_records(problem, labels, chunk, values))
    except BaseException:  # half a pair of files would block the next attempt
        for own in created:
            own.unlink()
        raise
    return binary, steering


def read_millepede(path: str | Path, *, centre: ArrayLike | None = None) -> Corrections:
    """Read pede's result for the files of `write_mille`.

    Parameters
    ----------
    path
        Of "millepede.res", of up to 10 MB.
    centre
        As given to `write_mille`. Rotations and tilts need it, and the file does not hold it.

    Returns
    -------
    Corrections
        As in an `Alignment`: each of `PARAMETERS` (planes,), ``error`` and ``correct(hits)``. The
        error is zero for a parameter that pede kept fixed, and NaN if pede gave none.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "millepede.res")
    ...     _ = path.write_text("Parameter\\n 1 0.0 -1.0\\n 11 -0.5 0.0 -0.5 0.009")
    ...     result = tk.alignment.read_millepede(path)
    >>> result.dx, result.error["dx"]
    (array([ 0. , -0.5]), array([0.   , 0.009]))
    """
    file = Path(path).expanduser()
    advice = "Pass pede's result, millepede.res."
    checks.at_most("path", file.stat().st_size, _MOST_BYTES, "bytes", advice)
    found: dict[tuple[int, int], tuple[float, float]] = {}
    for number, line in enumerate(file.read_text("utf-8-sig", "replace").splitlines(), 1):
        words = line.split("!")[0].split()
        if not words or (not found and words[0].lower() == "parameter"):
            continue
        try:
            parameter, value_and_error = _parameter(words)
        except ValueError:
            raise ValueError(
                f"line {number}: expected a label of write_mille, a finite value and a presigma, "
                f"as in millepede.res, got {line.strip()!r:.80}"
            ) from None
        if parameter in found:
            raise ValueError(f"line {number}: expected each label once, got {words[0]} again")
        found[parameter] = value_and_error
    if not found:
        raise ValueError("path: expected pede's parameters, got none. See millepede.end for why.")
    planes, places = np.transpose(list(found))
    if centre is None and places.max() >= PARAMETERS.index("tilt_x"):
        raise ValueError("centre: expected that of write_mille, such as (0, 0), for the rotations")
    values = np.zeros((len(PARAMETERS), planes.max() + 1))
    errors = np.zeros_like(values)
    values[places, planes], errors[places, planes] = np.transpose(list(found.values()))
    errors.flags.writeable = False
    error = {PARAMETERS[place]: errors[place] for place in np.unique(places)}
    point = checked_centre((0, 0) if centre is None else centre)
    arrays = dict(zip(PARAMETERS, values, strict=True))
    return Corrections(**arrays, centre=point, parameters=tuple(error), error=error)


def _parameter(words: list[str]) -> tuple[tuple[int, int], tuple[float, float]]:
    """One line of a result: the plane and the place in `PARAMETERS`, and the value and its error.

    After the label, the value and the presigma, pede prints what it has of the correction, the
    error and the global correlation. With "printcounts" an integer follows: the number of hits.
    """
    plane, digit = divmod(int(words[0]), 10)
    value, presigma = map(float, words[1:3])
    outputs = [float(word) for word in words[3:]]
    if outputs and words[-1].isdecimal():
        outputs.pop()
    if not (0 <= plane < _MOST_PLANES and 1 <= digit <= len(PARAMETERS) and np.isfinite(value)):
        raise ValueError("no parameter of write_mille")
    if presigma < 0:  # pede kept it fixed
        error = 0.0
    elif len(outputs) >= 2:
        error = outputs[1]
    else:
        error = np.nan
    return (plane, digit - 1), (value, error)


def _steering(problem: Problem, labels: Array, dead: Array, binary: str) -> Iterator[str]:
    """pede wants independent constraints, on parameters that it can fit."""
    held = dead | np.isin(np.arange(len(labels)), problem.fixed)[:, None]
    sums = problem.constraints[:, ~held]
    targets = problem.targets
    if problem.constraints[:, dead].any():  # eliminate the parameters that no hit depends on
        mix = null_space(problem.constraints[:, dead].T).T
        sums = mix @ sums
        targets = mix @ targets
    yield from ("Cfiles", binary, "")
    if held.any():
        yield from ("Parameter", *(f"{label} 0.0 -1.0" for label in labels[held]), "")
    written: list[Array] = []
    for factors, target in zip(sums, targets, strict=True):
        rows = [*written, factors / (np.linalg.norm(factors) or 1)]
        if np.linalg.matrix_rank(rows, 1e-9) == len(rows):
            written = rows
            yield f"Constraint {target:.15g}"
            yield from (f"{k} {f:.15g}" for k, f in zip(labels[~held], factors, strict=True) if f)
            yield ""
    yield from _COMMANDS


def _records(problem: Problem, labels: Array, chunk: Chunk, values: Array) -> Iterator[bytes]:
    """A track's local parameters are, for x and then for y, position, slope and its kinks."""
    residual = chunk.residual - dot(chunk.shared, values[:, problem.columns])  # before alignment
    for t in np.flatnonzero(chunk.ndf > 0):
        sigma = problem.sigma[chunk.tracks][t]
        scatter = problem.scatter[chunk.tracks][t, :-1]
        scatters = scatter > 0
        design = np.c_[line_derivatives(chunk.z[t, 0]), problem.from_kinks[:, scatters]]
        pairs = _pairs(labels, residual[t], design, chunk.shared[t], sigma, scatter[scatters])
        floats = np.r_[0, pairs[0]].astype(np.float32)
        indices = np.r_[0, pairs[1]].astype(np.int32)
        yield np.int32(2 * len(floats)).tobytes() + floats.tobytes() + indices.tobytes()


def _pairs(
    labels: Array, residual: Array, design: Array, shared: Array, sigma: Array, scatter: Array
) -> tuple[Array, Array]:
    """One track's measurements as a table, one in each row, read out without its zeros."""
    coordinates, planes = residual.shape
    own = design.shape[1]  # local parameters for each coordinate
    # A row holds the residual, the local derivatives, the error and the global derivatives.
    local = slice(1, own + 1)
    error = own + 1
    global_ = slice(own + 2, None)
    values = np.zeros((coordinates, planes + len(scatter), own + 2 + labels.shape[1]))
    hits, kinks = np.split(values, [planes], axis=1)
    hits[..., 0] = residual
    hits[..., local] = design
    hits[..., error] = sigma
    # Millepede fits residual = local + global, so what corrects a hit enters with a minus.
    hits[..., global_] = -shared
    kinks[..., local] = np.eye(own)[2:]  # each measures its own parameter to be zero
    kinks[..., error] = scatter

    indices = np.zeros(values.shape, dtype=int)
    indices[..., local] = np.arange(1, coordinates * own + 1).reshape(coordinates, 1, own)
    indices[:, :planes, global_] = labels
    keep = values != 0
    keep[..., [0, error]] = True
    keep[np.isnan(values[..., 0])] = False  # a missing hit
    return values[keep], indices[keep]
