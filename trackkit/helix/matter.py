"""Materials, and the energy that a particle of unit charge loses in them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array
from ..physics import ELECTRON, PION

_K = 0.307075e-3  # GeV cm²/mol: 4π N_A r_e² m_e
_PLASMA = 28.816e-9  # GeV: the plasma energy for a density times Z/A of 1 mol/cm³
_SLOWEST = 0.05  # the βγ below which Bethe's formula fails


@dataclass(frozen=True)
class Material:
    """What a detector is made of.

    Attributes
    ----------
    radiation_length
        X₀ in mm.
    density
        In g/cm³.
    z_over_a
        Atomic number over atomic mass, in mol/g.
    excitation
        The mean excitation energy I, in GeV.

    Examples
    --------
    >>> tk.helix.Material(88.97, 2.699, 0.48181, 166e-9).density  # aluminium
    2.699
    """

    radiation_length: float
    density: float
    z_over_a: float
    excitation: float

    def __post_init__(self) -> None:
        for field in fields(self):
            checks.positive(field.name, getattr(self, field.name))


SILICON = Material(93.7, 2.329, 0.49848, 173e-9)
IRON = Material(17.57, 7.874, 0.46557, 286e-9)
PLASTIC = Material(413.1, 1.06, 0.53768, 68.7e-9)  # polystyrene


def bethe_bloch(momentum: ArrayLike, material: Material, mass: ArrayLike = PION) -> Array:
    """The mean loss by ionisation (the stopping power), by Bethe's formula.

    The density effect has its high-energy form, which leaves the loss a few percent high near its
    minimum. Below βγ = 0.05 the value stays constant.

    Parameters
    ----------
    momentum, mass
        In GeV. They broadcast, to at most 250 million values.
    material

    Returns
    -------
    (...,)
        In GeV per mm.

    Examples
    --------
    >>> print(tk.helix.bethe_bloch(0.4, tk.helix.IRON, tk.physics.MUON).round(4))
    0.0012
    """
    p = checks.numbers("momentum", momentum)
    m = checks.numbers("mass", mass)
    checks.room_to_broadcast("momentum, mass", [p.shape, m.shape], each=1)
    return ionisation(checks.positive("momentum", p), material, checks.positive("mass", m))


def ionisation(p: Array, material: Material, m: Any) -> Array:
    """`bethe_bloch`, without the checks."""
    bg2 = np.maximum(p / m, _SLOWEST) ** 2
    beta2 = bg2 / (1 + bg2)
    ratio = ELECTRON / m
    hardest = 2 * ELECTRON * bg2 / (1 + 2 * np.sqrt(1 + bg2) * ratio + ratio**2)
    electrons = material.density * material.z_over_a
    I2 = material.excitation**2
    screening = np.maximum(np.log(_PLASMA**2 * electrons * bg2 / I2) - 1, 0.0)
    logarithm = np.log(2 * ELECTRON * bg2 * hardest / I2) - screening
    return _K * electrons / 10 * (logarithm / (2 * beta2) - 1)


def slowed(p: Array, thickness: Array, material: Material | None, mass: Any) -> Array:
    """The momentum after ionising ``thickness`` radiation lengths; zero if the particle stops."""
    if material is None:
        return p
    loss = ionisation(p, material, mass) * material.radiation_length * thickness
    energy = np.maximum(np.sqrt(p * p + mass**2) - loss, mass)
    return np.sqrt(energy**2 - mass**2)
