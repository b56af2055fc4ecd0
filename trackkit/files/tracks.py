"""Fitted tracks, written as CSV."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterator
from itertools import combinations, count
from pathlib import Path
from typing import TextIO

import numpy as np

from ..core.fitting import Fit
from ..core.stacks import Array
from ..hits import Hits

_UNITS = {"position": " [mm]", "slope": " [rad]", "curvature": " [1/mm]"}
_ACTIVE = ("=", "+", "-", "@", "#")  # what begins a formula or a comment
_CHUNK = 2000  # tracks that are Python objects at one time


def write_tracks(
    path: str | os.PathLike[str], hits: Hits, x: Fit | None = None, y: Fit | None = None
) -> Path:
    """Write hits and their fits to a new CSV file, from which `read_hits` reads the hits back.

    A row is one track at one plane: the hit, and for each fit the smoothed state, its errors and
    correlations, and the track's chi2 and ndf. A missing hit or a failed fit leaves empty cells.

    Parameters
    ----------
    path
        Nothing is overwritten: if "tracks.csv" exists, the file is "tracks-2.csv", and so on.
    hits, x, y
        The hits, and the fits of ``hits.x`` and ``hits.y``.

    Returns
    -------
    Path
        Of the file that was written.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tk.read_hits(tk.write_tracks(f"{folder}/tracks.csv", tk.Hits([0, 10], [[1, 2]]))).x
    array([[1., 2.]])
    """
    if not isinstance(hits, Hits):
        raise ValueError(f"hits: expected Hits(z, x, y), got {type(hits).__name__}")
    columns = {"track": _labels(hits)[:, None], "plane": np.arange(hits.planes), "z [mm]": hits.z}
    for name in ("x", "y", "sigma_x", "sigma_y"):
        if getattr(hits, name) is not None:
            columns[f"{name} [mm]"] = getattr(hits, name)
    for axis, fit in (("x", x), ("y", y)):
        if fit is not None:
            columns.update(_fit_columns(axis, fit, hits))
    arrays = [np.broadcast_to(column, hits.x.shape) for column in columns.values()]

    target, file = _create(Path(path).expanduser())
    try:
        with file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            for first in range(0, hits.tracks, _CHUNK):
                cells = (_cells(array[first : first + _CHUNK]) for array in arrays)
                writer.writerows(zip(*cells, strict=True))
    except BaseException:  # half a table would pass for a whole one
        target.unlink()
        raise
    return target


def _fit_columns(axis: str, fit: Fit, hits: Hits) -> Iterator[tuple[str, Array]]:
    if getattr(hits, axis) is None:
        raise ValueError(f"{axis}: expected None, as the hits have no {axis}, got a fit")
    if not isinstance(fit, Fit) or fit.state.shape[:-1] != hits.x.shape:
        got = f"states of shape {fit.state.shape}" if isinstance(fit, Fit) else type(fit).__name__
        raise ValueError(
            f"{axis}: expected the fit of {hits.tracks} tracks in {hits.planes} planes, got {got}"
        )
    error = fit.error
    for i, name in enumerate(fit.names):
        yield f"fit_{axis}_{name}{_UNITS.get(name, '')}", fit.state[..., i]
        yield f"fit_{axis}_{name}_error{_UNITS.get(name, '')}", error[..., i]
    for (i, a), (j, b) in combinations(enumerate(fit.names), 2):
        yield f"fit_{axis}_{a}_{b}_correlation", fit.cov[..., i, j] / error[..., i] / error[..., j]
    yield f"fit_{axis}_chi2", fit.chi2[:, None]
    yield f"fit_{axis}_ndf", np.where(fit.ok, fit.ndf.astype(object), np.nan)[:, None]


def _labels(hits: Hits) -> Array:
    """An apostrophe keeps a spreadsheet from running a name, or a reader from skipping it."""
    if hits.track is None:
        return np.arange(hits.tracks)
    if hits.track.dtype.kind in "iuf":
        return hits.track
    names = map(str, hits.track)
    return np.array([f"'{name}" if name.lstrip().startswith(_ACTIVE) else name for name in names])


def _cells(array: Array) -> list[object]:
    """The values, with None for NaN: the writer leaves its cell empty."""
    values = array.ravel().tolist()
    return [None if isinstance(value, float) and math.isnan(value) else value for value in values]


def _create(path: Path) -> tuple[Path, TextIO]:
    if path.is_dir():
        raise ValueError(f"path: expected the name of a file, got the folder {str(path)!r}")
    numbers = count(2)
    target = path
    while True:
        try:
            return target, target.open("x", encoding="utf-8", newline="")
        except FileExistsError:
            target = path.with_stem(f"{path.stem}-{next(numbers)}")
