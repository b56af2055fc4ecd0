"""Every method of `fit`, against answers that share no code with it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from oracles import DATA, ROOT, assert_same_fit, exact_fit, random_general_model, random_track
from scipy import stats

import trackkit as tk
from trackkit.core.fitting import METHODS

CASES = json.loads((DATA / "linear_fits.json").read_text())
every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@pytest.mark.parametrize("case", CASES, ids=[case["model"] for case in CASES])
@pytest.mark.parametrize(("unit", "far"), [(1, 0), (1e-3, 0), (1e3, 0), (1e-9, 0), (1, 1e9)])
def test_reference_values_in_any_unit_and_far_from_the_origin(case, method, unit, far):
    far *= np.min(case["sigma"])  # much farther, and a float cannot hold the hit to 1e-6 sigma
    z, sigma = np.array(case["z"]) * unit + far, np.array(case["sigma"]) * unit
    if case["model"] == "flea":
        model = tk.flea(len(z), sigma, np.array(case["noise"]) * unit)
    else:
        model = getattr(tk, case["model"])(z, sigma, case["noise"])
    units = np.array([unit, 1, 1 / unit])[: model.dim]
    fit = tk.fit(model, np.array(case["hits"], dtype=float) * unit + far, method)
    state = np.array(case["state"]) * units + np.eye(model.dim)[0] * far
    assert_same_fit(fit, state, np.array(case["cov"]) * np.outer(units, units), case["chi2"])
    assert fit.ndf == case["ndf"]
    assert fit.prob == pytest.approx(stats.chi2.sf(case["chi2"], case["ndf"]), rel=1e-5)


@every_method
def test_nile_matches_statsmodels(method):
    flow = np.loadtxt(ROOT / "notebooks/data/nile.csv", delimiter=",", skiprows=1)[:, 1]
    _, level, variance = np.loadtxt(DATA / "nile_smoothed.csv", delimiter=",", skiprows=1).T
    fit = tk.fit(tk.flea(100, 15099**0.5, 1469.1**0.5), flow, method)
    np.testing.assert_allclose(fit.state[:, 0], level, rtol=1e-7)
    np.testing.assert_allclose(fit.cov[:, 0, 0], variance, rtol=1e-7)


@every_method
@pytest.mark.parametrize("seed", range(30))
def test_harsh_tracks_match_exact_least_squares(seed, method):
    model, hits = random_track(seed)
    assert_same_fit(tk.fit(model, hits, method), *exact_fit(model, hits))


@pytest.mark.parametrize("method", ["kalman", "global"])
def test_general_model_with_its_own_matrices_for_each_track(method):
    model = random_general_model(1, tracks=(3,))
    hits = tk.simulate(model, np.ones(5), seed=2).hits.copy()
    hits[0, 0], hits[1, 3, 1] = np.nan, np.nan
    exact = [exact_fit(model.select(i), hits[i]) for i in range(3)]
    assert_same_fit(tk.fit(model, hits, method), *map(np.array, zip(*exact, strict=True)))


@every_method
@pytest.mark.parametrize("scatter", [1e-30, 1e-12, 0.3])
def test_from_negligible_to_overwhelming_scattering(method, scatter):
    model = tk.line([0, 100, 150, 400, 420, 600], 0.005, scatter)
    hits = tk.simulate(model, [1, 0.1], seed=1).hits
    assert_same_fit(tk.fit(model, hits, method), *exact_fit(model, hits))


@every_method
def test_batch_fits_the_rest_when_a_track_has_too_few_hits(method):
    rng = np.random.default_rng(3)
    model = tk.parabola([0, 10, 30, 70, 80], rng.uniform(0.01, 0.1, (3400, 5)), 1e-3)
    hits = tk.simulate(model, [0, 0, 1e-3], seed=rng).hits.copy()
    hits[rng.random(hits.shape) < 0.3] = np.nan
    hits[0] = np.nan
    fit = tk.fit(model, hits, method)
    np.testing.assert_array_equal(fit.ok, np.isfinite(hits).sum(axis=1) >= 3)
    for result in (fit.state, fit.cov, fit.chi2, fit.prob):
        assert np.isnan(result[~fit.ok]).all()
    for i in np.flatnonzero(fit.ndf > 0)[[0, 1, -1]]:
        assert_same_fit(tk.fit(model.select(i), hits[i]), fit.state[i], fit.cov[i], fit.chi2[i])


@every_method
def test_one_hit_and_no_tracks(method):
    fit = tk.fit(tk.flea(1, 0.5, 1), [2.0], method)
    assert (fit.state.item(), fit.error.item(), fit.ndf) == pytest.approx((2, 0.5, 0))
    assert np.isnan(fit.prob)
    assert tk.fit(tk.flea(3, 1, 1), np.empty((0, 3)), method).state.shape == (0, 3, 1)


def test_pulls_of_a_simulation_written_by_hand():
    rng = np.random.default_rng(4)
    z, tracks = np.array([0, 40, 50, 130, 200, 310.0]), 20_000
    slope = 0.02 + np.cumsum(rng.normal(0, 4e-4, (tracks, 5)), axis=1)
    y = np.cumsum(np.c_[np.ones(tracks), slope * np.diff(z)], axis=1)
    truth = np.stack([y, np.c_[np.full(tracks, 0.02), slope]], axis=-1)
    fit = tk.fit(tk.line(z, 0.01, 4e-4), y + rng.normal(0, 0.01, y.shape))
    pulls = (fit.state - truth) / fit.error
    np.testing.assert_allclose(pulls.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(pulls.std(axis=0), 1, atol=0.02)
    assert stats.kstest(fit.prob, "uniform").pvalue > 0.01


def test_simulation_has_the_covariance_of_billoirs_flea():
    hits = tk.simulate(tk.flea(4, 1.0, 2.0), 5.0, tracks=100_000, seed=1).hits
    k = np.arange(4)
    np.testing.assert_allclose(np.cov(hits.T), np.eye(4) + 4 * np.minimum.outer(k, k), atol=0.15)
    np.testing.assert_allclose(hits.mean(axis=0), 5, atol=0.04)


def test_a_seed_keeps_the_luck_when_the_physics_changes():
    short = tk.simulate(tk.flea(4, 1, 1), 0, tracks=3, seed=7)
    long = tk.simulate(tk.flea(9, 2, 2), 0, tracks=3, seed=7)
    np.testing.assert_allclose(long.hits[:, :4], 2 * short.hits)


def test_results_are_frozen_and_inputs_are_left_alone():
    sigma, hits = np.ones(3), np.array([1.0, np.nan, 2.0])
    model = tk.flea(3, sigma, 1)
    sigma[:] = 5
    fit = tk.fit(model, hits)
    assert model.sigma.max() == 1 and hits.flags.writeable and np.isnan(hits[1])
    with pytest.raises(ValueError, match="read-only"):
        fit.state[0] = 0
    with pytest.raises(AttributeError):
        fit.chi2 = 0
    assert "chi2   0.25" in repr(fit)


LINE = tk.line([0, 1, 2], 1, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tk.fit(LINE, [1, 2]), r"hits: expected shape \(3,\) or \(tracks, 3\), got \(2,\)"),
        (lambda: tk.fit(LINE, [1, np.inf, 2]), "hits: expected finite.*got inf at index 1"),
        (lambda: tk.fit(LINE, [1, np.nan, np.nan]), "hits: too few.*at least 2, got 1"),
        (lambda: tk.fit(LINE, ["a", 1, 2]), "hits: expected real numbers"),
        (lambda: tk.fit(LINE, [1, 2, 3], "best"), "method: expected one of 'kalman'.*got 'best'"),
        (lambda: tk.fit([1, 2, 3], LINE), "model: expected a Model"),
        (lambda: tk.fit(tk.flea(2, np.ones((4, 2)), 1), np.ones((3, 2))), r"hits.*\(4, 2\)"),
        (lambda: tk.fit(tk.flea(2, 1e-9, 1), [0, 1]), "scatter: .*same units"),
        (lambda: tk.line([0, 1], 0, 0), "sigma: expected positive values, got 0"),
        (lambda: tk.line([0, 1], [1, -1], 0), "sigma: expected positive values, got -1 at index 1"),
        (lambda: tk.line([0, 1], [1, 1, 1], 0), r"sigma: expected shape \(2,\)"),
        (lambda: tk.line([0, 1], 1, -1), "scatter: expected zero or positive"),
        (lambda: tk.line([0, 2, 1], 1, 0), "z: expected planes in strictly increasing order"),
        (lambda: tk.line([0, 1, 1], 1, 0), "z: expected planes in strictly increasing order"),
        (lambda: tk.flea(2.5, 1, 1), "n: expected a whole number"),
        (lambda: tk.flea(2, 1, np.nan), "jump: expected finite"),
        (lambda: tk.simulate(LINE, [0, 0, 0]), r"start: expected shape \(2,\)"),
        (lambda: tk.simulate(LINE, np.zeros((3, 2)), tracks=4), "one number of tracks"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_import_leaves_out_sympy_and_plotting():
    code = "import sys, trackkit; print({'sympy', 'matplotlib', 'ipywidgets'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
