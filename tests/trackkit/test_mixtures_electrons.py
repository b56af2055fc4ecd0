"""Bethe-Heitler losses, and the electron fit."""

import numpy as np
import pytest
from scipy import stats

import trackkit as tk
from trackkit.mixtures import bethe_heitler, fit_electrons, simulate_electrons

Z = np.arange(8) * 100.0


def exact_moments(t):
    return np.exp(-t), 3 ** (-t / np.log(2)) - 4 ** (-t / np.log(2))


@pytest.mark.parametrize("thickness", [1e-5, 0.005, 0.02, 0.07, 0.2, 1.0])
@pytest.mark.parametrize("components", [1, 3, 6, 12])
def test_the_mixture_has_the_exact_mean_and_variance(thickness, components):
    loss = bethe_heitler(thickness, components)
    assert len(loss) == components
    np.testing.assert_allclose([loss.state[0], loss.cov[0, 0]], exact_moments(thickness), 1e-6)


@pytest.mark.parametrize("thickness", [0.005, 0.05, 0.2])
def test_the_mixture_has_the_right_shape(thickness):
    loss, kept = bethe_heitler(thickness), np.linspace(0.01, 0.99, 99)
    below = stats.norm.cdf(kept[:, None], loss.parts.state[:, 0], loss.parts.error[:, 0])
    exact = stats.gamma.sf(-np.log(kept), thickness / np.log(2))
    assert np.abs(below @ loss.weights - exact).max() < 0.02


def test_simulated_losses_and_kinks():
    sample = simulate_electrons([0, 10, 20], 0.01, [0.1, 0, 0], 5.0, 2.0, tracks=40000, seed=1)
    _, slope, curvature = sample.truth.T
    kept = curvature[0] / curvature[1]
    np.testing.assert_allclose([kept.mean(), kept.var()], exact_moments(0.1), rtol=0.03)
    np.testing.assert_array_equal(curvature[1], curvature[2])
    kinks = (slope[1] - 10 * curvature[1]) / tk.highland(5.0 * kept, 0.1, mass=0)
    assert kinks.std() == pytest.approx(1, abs=0.02)


def test_one_component_is_the_kalman_filter_and_no_matter_is_least_squares():
    hits = simulate_electrons(Z, 0.02, 0.0, 10.0, 2.0, tracks=3, seed=1).hits
    bare = fit_electrons(Z, hits, 0.02, 0.0, 2.0)
    np.testing.assert_allclose(bare.momentum, tk.momentum(2 * np.polyfit(Z, hits.T, 2)[0], 2.0))
    fit = fit_electrons(Z, hits, 0.02, 0.03, 2.0, loss_components=1)
    # The two take the size of the noise from successive iterations.
    assert np.abs((fit.curvature - fit.kalman.state[:, 0, 2]) / fit.error).max() < 0.01
    np.testing.assert_allclose(fit.error, fit.kalman.error[:, 0, 2], rtol=0.01)


@pytest.mark.parametrize("kept", [1.0, 0.6])
def test_one_radiator_against_a_direct_integral_over_the_loss(kept):
    t, sigma, c = 0.1, 0.05, tk.curvature(10.0, 2.0)
    after = (Z - Z[3]).clip(0)
    bend = lambda f: Z**2 / 2 + (1 / f - 1) * after**2 / 2
    hits, kink = c * bend(kept), tk.highland(10.0 * kept, t, mass=0)
    W = np.linalg.inv(sigma**2 * np.eye(8) + kink**2 * np.outer(after, after))
    fractions = np.exp(-stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, t / np.log(2)))
    A = np.stack(np.broadcast_arrays(1.0, Z, bend(fractions[:, None])), axis=-1)
    cov = np.linalg.inv(A.mT @ W @ A)
    best = cov @ A.mT @ W @ hits
    miss = hits - np.einsum("fij,fj->fi", A, best)
    weights = np.exp(-np.sum(miss @ W * miss, axis=1) / 2) * np.sqrt(np.linalg.det(cov))
    mean = np.average(best[:, 2], weights=weights)
    error = np.sqrt(np.average(cov[:, 2, 2] + (best[:, 2] - mean) ** 2, weights=weights))
    fit = fit_electrons(Z, hits, sigma, t * (np.arange(8) == 3), 2.0, loss_components=12)
    assert abs(fit.curvature - mean) < 0.2 * error  # slices approximate the loss: 0.13 at most
    assert fit.error == pytest.approx(error, rel=0.1)


def test_the_gaussian_sum_puts_more_electrons_in_the_peak():
    hits = simulate_electrons(Z, 0.02, 0.05, 10.0, 2.0, tracks=300, seed=3).hits
    fit = fit_electrons(Z, hits, 0.02, 0.05, 2.0, components=8)
    near = lambda momentum: np.mean(np.abs(momentum / 10 - 1) < 0.03)
    assert near(fit.momentum) > 1.5 * near(tk.momentum(fit.kalman.state[:, 0, 2], 2.0))
    truth = tk.curvature(10.0, 2.0)
    levels = np.sum(fit.weights * stats.norm.cdf(truth, fit.curvatures, fit.errors), axis=1)
    assert np.mean(np.abs(levels - 0.5) < 0.45) == pytest.approx(0.9, abs=0.06)


def test_batch_holes_and_either_charge():
    hits = simulate_electrons(Z, 0.02, 0.05, 10.0, 2.0, tracks=3, seed=2).hits.copy()
    hits[0, [0, 4, 7]] = hits[1, 2:] = np.nan
    fit = lambda hits: fit_electrons(Z, hits, 0.02, 0.05, 2.0, components=6, loss_components=4)
    batch = fit(hits)
    assert batch.ok.tolist() == [True, False, True] and np.isnan(batch.momentum[1])
    for i in (0, 2):
        assert fit(-hits[i]).momentum == pytest.approx(batch.momentum[i], rel=1e-5)
    with pytest.raises(ValueError, match="hits: too few"):
        fit(hits[1])


@pytest.mark.parametrize(
    "bad",
    [{"thickness": -1}, {"thickness": 5}, {"thickness": [0.1] * 3}, {"field": 0}]
    + [{"components": None}, {"loss_components": 13}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}: expected"):
        fit_electrons(Z, np.zeros(8), 0.02, **{"thickness": 0.05, "field": 2.0, **bad})


@pytest.mark.parametrize(("thickness", "components"), [(0.1, 12), (0.03, 6), (0.005, 8)])
def test_rounding_does_not_move_the_slices(thickness, components):
    one, other = (tk.mixtures.bethe_heitler(thickness * f, components) for f in (1, 1 + 1e-13))
    np.testing.assert_allclose(one.weights, other.weights, atol=1e-5)
