"""The particle that left each hit: from the table of hits, or from a file of truth beside it."""

from __future__ import annotations

import numpy as np

from ..core.stacks import Array
from .headings import Column
from .labels import identifiers
from .table import Table

NOISE = -1

# ACTS's barcode has five pieces. TrackML, and earlier releases of ACTS, pack them into these bits.
_BARCODE_BITS = {"pv": 12, "sv": 12, "part": 16, "gen": 8, "subpart": 16}
_LEAST_BARCODE = 2**32  # nobody who counts particles from 0 goes on with such a number
_TRACKML_HEADINGS = {"hit_id", "volume_id", "layer_id", "particle_id"}
_HIT_ID = Column("hit_id")


def particles(hits: Table, truth: Table | None) -> Array | None:
    """The label of each hit's particle, or None if no table has any."""
    table = hits if truth is None else truth
    if truth is None and not hits.filled("particle"):
        return None
    particle = _labels(table)
    if _zero_is_noise(particle, {*hits.headings, *table.headings}):
        particle = np.where(particle == 0, NOISE, particle)
    return particle if truth is None else particle[_rows_of_truth(hits, truth)]


def _labels(table: Table) -> Array:
    columns = table.filled("particle") or table.named("particle")
    if {column.piece for column in columns} != set(_BARCODE_BITS):
        return identifiers(table, columns)
    packed = np.zeros(len(table.lines), dtype=object)
    for piece, bits in _BARCODE_BITS.items():
        values = identifiers(table, [Column("particle", piece=piece)])
        if values.dtype.kind != "i" or values.min() < 0 or values.max() >= 2**bits:
            return identifiers(table, columns)
        packed = packed << bits | values.astype(object)
    return packed.astype(np.int64) if packed.max() < 2**63 else packed


def _zero_is_noise(particle: Array, headings: set[str]) -> bool:
    """TrackML and ACTS write 0 for no particle. In other files, 0 may be the first particle."""
    if particle.dtype.kind == "U":
        return False
    others = particle[particle != 0]
    barcodes = others.size > 0 and others.min() >= _LEAST_BARCODE
    return bool(barcodes) or headings >= _TRACKML_HEADINGS


def _rows_of_truth(hits: Table, truth: Table) -> Array:
    """For each hit, the row with the same hit_id, and the same run and event if both name them."""
    if _HIT_ID not in hits.cells:
        raise ValueError(
            f"line {hits.header_line}: expected a column hit_id, to find each hit in the truth, "
            "got none. Add it, or pass columns={'hit_id': 'its heading'}."
        )
    shared = [name for name in ("run", "event") if hits.filled(name) and truth.filled(name)]
    names = [*shared, "hit_id"]
    rows: dict[tuple, int] = {}
    for row, key in enumerate(_keys(truth, names)):
        if rows.setdefault(key, row) != row:
            raise truth.fault(
                row,
                f"expected one row for each hit, got hit_id {key[-1]} again; the first is in line "
                f"{truth.lines[rows[key]]}. Keep one, or give both files a column 'event'.",
            )
    found = np.array([rows.get(key, -1) for key in _keys(hits, names)])
    advice = "Pass the truth of the same event, with a row for each hit of noise too."
    hits.refuse(found < 0, _HIT_ID, "a hit that the truth has", advice)
    return found


def _keys(table: Table, names: list[str]) -> list[tuple]:
    columns = [identifiers(table, table.filled(name) or table.named(name)) for name in names]
    return list(zip(*(column.tolist() for column in columns), strict=True))
