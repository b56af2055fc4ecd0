"""Bending, scattering and energy loss."""

import numpy as np
import pytest
from scipy import constants

import trackkit as tk
from trackkit import physics


def test_curvature_follows_from_the_lorentz_force():
    radius = (2e9 * constants.e / constants.c) / (constants.e * 1.5) * 1e3
    assert tk.curvature(2.0, 1.5) == pytest.approx(1 / radius)
    assert tk.momentum([-1 / radius, 0], 1.5) == pytest.approx([2, np.inf])


def test_highland_known_values():
    assert tk.highland(1.0, 1.0, mass=0) == pytest.approx(13.6e-3)
    assert tk.highland(5.0, 7.5e-4, physics.ELECTRON) == pytest.approx(54.1e-6, rel=1e-3)
    assert tk.highland(1.0, 0.0) == 0
    beta = 0.5**0.5  # a momentum equal to the mass
    assert tk.highland(1.0, beta**2, mass=1.0) == pytest.approx(13.6e-3)


def test_the_parts_of_a_path_add_up_to_highlands_angle_of_the_whole():
    parts = tk.highland(0.3, [0.001, 0.009, 0.04], total=0.05)
    assert np.linalg.norm(parts) == pytest.approx(tk.highland(0.3, 0.05))


def test_energy_loss_bends_the_simulated_track_as_the_slower_particle():
    step = tk.curvature_change(tk.curvature(0.5, 2), 0.5, 0.02)
    slower = np.sqrt((np.hypot(0.5, physics.PION) - 0.02) ** 2 - physics.PION**2)
    model = tk.parabola([0, 100], 1, 0, curvature_step=step)
    truth = tk.simulate(model, [0, 0, tk.curvature(0.5, 2)], seed=0).truth
    assert truth[1] == pytest.approx(tk.curvature(slower, 2) * np.array([5000, 100, 1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tk.highland(0, 0.01), "momentum: expected positive"),
        (lambda: tk.highland(np.ones(10**5), np.ones((10**5, 1))), "expected at most"),
        (lambda: tk.momentum(1e-3, 0), "field: expected a field that bends"),
        (lambda: tk.curvature_change(1e-3, 0.05, 0.1), "loss: expected less than"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
