"""Lesson 15's table of pairs and its fit of a peak, against independent results."""

from types import SimpleNamespace

import numpy as np
import pytest

import trackkit as tk
from trackkit_lab.pictures.peaks import fit_peak
from trackkit_lab.worked import event as worked
from trackkit_lab.worked.pairs import pair_up


@pytest.mark.parametrize("field", [2.0, -0.7])
def test_each_pair_has_the_vertex_of_its_own_fit(field):
    rng, events = np.random.default_rng(1), []
    errors = np.array([0.04, 0.05, 1e-3, 1e-3, 5e-3])
    for charges in ([1, -1], [-1, 1, 1], [1], [-1, 1, -1, 1]):
        n = len(charges)
        phi = rng.uniform(-3, 3) + 0.3 * np.arange(n)
        momenta = np.c_[phi, rng.uniform(1, 2, n), charges * rng.uniform(0.3, 1.5, n)]
        perigees = tk.vertex.perigee(rng.uniform(-15, 15, 3), momenta, field)
        covs = np.tile(np.diag(errors**2), (n, 1, 1))
        events.append(
            SimpleNamespace(perigees=perigees + errors * rng.normal(size=(n, 5)), covs=covs)
        )

    pairs = pair_up(events, field)
    assert pairs.event.tolist() == [0, 1, 1, 3, 3, 3, 3]
    masses = worked.pair_mass(*pairs.at_vertex, 0.14)
    for k, (event, tracks) in enumerate(zip(pairs.event, pairs.tracks, strict=True)):
        perigees = events[event].perigees[tracks]
        assert perigees[0, 4] > 0 > perigees[1, 4]
        vertex = tk.vertex.fit(perigees, np.diag(errors**2), field)
        assert np.all(np.abs(pairs.vertex[k] - vertex.position) < 0.02 * vertex.error)
        assert pairs.chi2[k] == pytest.approx(vertex.chi2, abs=0.01)
        mass, error = tk.constraints.invariant_mass(vertex, [0.14, 0.14])
        assert masses[k] == pytest.approx(mass, abs=0.02 * error)
        phi, theta, q_over_p = vertex.momenta.T
        total = np.array([np.cos(phi), np.sin(phi), 0 * phi]) @ np.abs(np.sin(theta) / q_over_p)
        along = total / np.linalg.norm(total)
        assert pairs.flight[k] == pytest.approx(along @ vertex.position, abs=0.01)
        assert pairs.flight_error[k] == pytest.approx((along @ vertex.cov @ along) ** 0.5, rel=0.02)
        assert np.hypot(pairs.flight[k], pairs.aside[k]) == pytest.approx(
            np.hypot(*pairs.vertex[k, :2])
        )


def test_the_fitted_mass_of_a_peak_has_unit_pulls():
    rng, edges, pulls = np.random.default_rng(2), np.linspace(2.6, 3.6, 51), []
    for _ in range(100):
        mass = rng.uniform(2.9, 3.3)
        sample = np.r_[rng.normal(mass, 0.02, 80), rng.uniform(2.6, 3.6, 300)]
        _, mean, _, error = fit_peak(sample, edges)
        pulls.append((mean - mass) / error)
    assert abs(np.mean(pulls)) < 0.3 and 0.8 < np.std(pulls) < 1.2
    assert fit_peak(np.array([]), edges) is None
