"""The layer of each hit in a barrel, and which hits lie on the discs of end caps."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from ..core.stacks import Array
from . import advice
from .headings import Column
from .labels import Labels, identifiers, labels, rows_by_group
from .table import Table

ON_A_DISC = -1

# The volumes of TrackML's detector, which is also the generic one of ACTS.
_TRACKML_BARREL = (8, 13, 17)
_TRACKML_END_CAPS = (7, 9, 12, 14, 16, 18)
_TRACKML_NEAREST_DISC = 590.0  # mm

# A wider spread of hits, as a share of their radius or of their |z|, is more than modules stagger.
_THICKEST_CYLINDER = 0.15
_THICKEST_DISC = 0.03


class _Extent(NamedTuple):
    """Where each layer's hits lie: median radius and |z|, their ranges, and the largest |z|."""

    hits: Array
    radius: Array
    z: Array
    radial_range: Array
    z_range: Array
    largest_z: Array


def layer_numbers(table: Table, points: Array) -> Array:
    """Each row's layer, or `ON_A_DISC`."""
    layers, volume = _layers_and_volumes(table)
    groups = rows_by_group(layers.index)
    extent = _extent(points, groups)
    disc = _looks_like_a_disc(extent)
    if volume is not None:
        disc = _discs_by_volume(volume[[rows[0] for rows in groups]], disc, extent)

    if disc.all():
        cause = "expected a barrel, got only layers at fixed z. End caps cannot be read."
        raise table.fault(0, f"{cause} {advice.for_planes(table.headings)}")
    if disc.any():
        left_out = extent.hits[disc].sum()
        warnings.warn(f"{left_out:,} hits on discs at fixed z are left out.", stacklevel=3)

    numbers = layers.distinct
    if volume is not None or numbers.dtype.kind == "U":
        outward = np.argsort(np.where(disc, np.inf, extent.radius))
        numbers = np.argsort(outward)
    else:
        table.refuse(numbers[layers.index] < 0, table.named("layer")[0], "a number from 0")
    return np.where(disc, ON_A_DISC, numbers)[layers.index]


def _layers_and_volumes(table: Table) -> tuple[Labels, Array | None]:
    """The layers' labels, and each row's volume if the file has any."""
    if layer := table.named("layer"):
        volume = table.filled("volume")
        return labels(table, volume + layer), identifiers(table, volume) if volume else None

    column = Column("geometry_id")
    packed = identifiers(table, [column])
    is_text = packed.dtype.kind == "U"
    bad = np.ones(len(packed), dtype=bool) if is_text else (packed < 2**56) | (packed >= 2**64)
    table.refuse(bad, column, "ACTS's number of 64 bits", "For others, add a column 'layer'.")
    # ACTS keeps the volume in the highest 8 bits, and the layer in bits 36 to 47.
    volumes = (packed >> 56).astype(int)
    within = (packed >> 36 & 0xFFF).astype(int)
    return Labels(*np.unique(volumes << 12 | within, return_inverse=True)), volumes


def _extent(points: Array, groups: list[Array]) -> _Extent:
    radius = np.hypot(points[:, 0], points[:, 1])
    z = points[:, 2]
    return _Extent(
        hits=np.array([len(rows) for rows in groups]),
        radius=np.array([np.median(radius[rows]) for rows in groups]),
        z=np.array([np.median(np.abs(z[rows])) for rows in groups]),
        radial_range=np.array([np.ptp(radius[rows]) for rows in groups]),
        z_range=np.array([np.ptp(z[rows]) for rows in groups]),
        largest_z=np.array([np.abs(z[rows]).max() for rows in groups]),
    )


def _looks_like_a_disc(extent: _Extent) -> Array:
    wide = extent.radial_range > _THICKEST_CYLINDER * extent.radius
    flat = extent.z_range < 0.3 * extent.radial_range
    # A few hits in a thick cylinder can be flat by chance, so they must share their z closely.
    convincing = (extent.hits > 4) | (extent.z_range < _THICKEST_DISC * extent.z)
    return wide & flat & convincing


def _discs_by_volume(volume: Array, disc: Array, extent: _Extent) -> Array:
    """Which layers are discs. One with too few hits to show its shape follows its volume."""
    end_cap = np.isin(volume, _TRACKML_END_CAPS)
    known = end_cap | np.isin(volume, _TRACKML_BARREL)
    if known.all() and np.all(extent.z[end_cap] > _TRACKML_NEAREST_DISC):
        return end_cap | disc

    cylinder = ~disc & (extent.z_range > _THICKEST_DISC * extent.z)
    among_discs = np.isin(volume, volume[disc])
    among_cylinders = np.isin(volume, volume[cylinder])
    unknown = ~among_discs & ~among_cylinders & (extent.z > extent.radius)
    for label in np.unique(volume[unknown]):
        own = volume == label
        inside = cylinder & (extent.radius < extent.radius[own].max())
        if inside.any() and extent.z[own].min() > extent.largest_z[inside].max():
            among_discs |= own  # it lies beyond the end of the barrel
    unknown &= ~among_discs
    if unknown.any():
        warnings.warn(
            f"Volume {volume[unknown][0]} has too few hits to tell cylinders from discs, and is "
            "read as part of the barrel. If it is an end cap, delete its rows: it shifts the "
            "numbers of the layers.",
            stacklevel=4,
        )
    return disc | (among_discs & ~among_cylinders)
