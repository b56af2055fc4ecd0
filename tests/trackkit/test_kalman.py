"""The Gaussian belief and the steps of the filters."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from oracles import ROOT, assert_same_fit, exact_fit, random_general_model, random_track
from scipy import optimize, stats

import trackkit as tk

close = np.testing.assert_allclose


def precision(*covs):
    """1e-6, or what a float allows where a long extrapolation makes the ellipse a needle."""
    needle = max(np.linalg.cond(C / np.sqrt(np.outer(np.diag(C), np.diag(C)))) for C in covs)
    return max(1e-6, 100 * np.finfo(float).eps * needle)


def test_operations_match_the_covariance_form():
    x, C = np.array([1.0, 2.0]), np.array([[2.0, 0.6], [0.6, 1.0]])
    D, kick = np.array([[1, 3.0], [0.2, 1]]), np.array([0.3, 0.5])
    belief = tk.Gaussian.from_cov(x, C).scatter(kick).propagate(D, shift=[1, -1])
    close(belief.state, D @ x + [1, -1])
    close(belief.cov, D @ (C + np.outer(kick, kick)) @ D.T)


def test_a_band_determines_one_combination_only():
    band = tk.Gaussian.unknown(2).measure(4.0, 0.1)
    close(band.state, [4, np.nan])
    band = band.scatter([0, 0.5]).propagate([[1, 7.3], [0, 1]])
    assert np.isnan(band.state).all() and band.predict().sigma == np.inf
    close(band.predict([1, -7.3]), [4, 0.1])
    close(band.measure(5.0, 0.1, [1, -7.3]).predict([1, -7.3]), [4.5, 0.1 / 2**0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.measure(1, 0), "sigma: expected positive"),
        (lambda g: g.measure(np.inf, 1), "hit: expected finite"),
        (lambda g: g.scatter(0.1), r"kick: expected shape \(..., 2\)"),
        (lambda g: g.propagate([[1, 1], [1, 1]]), "transport: expected invertible"),
        (lambda g: g.from_cov([0, 0], [[1, 2], [2, 1]]), "cov: expected a positive definite"),
    ],
)
def test_bad_operations_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(tk.Gaussian.unknown(2))


@pytest.mark.parametrize("seed", range(18))
def test_each_step_is_the_fit_of_the_hits_so_far(seed):
    model, hits = random_track(seed)
    planes = np.arange(model.planes)
    for run, used in ((tk.forward, np.less_equal), (tk.backward, np.greater_equal)):
        steps = run(model, hits)
        for k in planes:
            part = np.where(used(planes, k), hits, np.nan)
            if np.isfinite(part).sum() < model.dim:
                assert np.isnan(steps.filtered[k].state[-1]) and steps.chi2[k] < 1e-9
                continue
            state, cov, chi2 = exact_fit(model, part)
            close((steps.filtered.state[k] - state[k]) / np.diag(cov[k]) ** 0.5, 0, atol=1e-6)
            close(steps.filtered.error[k], np.diag(cov[k]) ** 0.5, rtol=1e-6)
            before = [C for C in steps.predicted.cov[used(planes, k)] if np.isfinite(C).all()]
            close(steps.chi2[k], chi2, rtol=precision(cov[k], *before), atol=1e-9)


@pytest.mark.parametrize("seed", range(18))
def test_unbiased_residuals_are_those_of_a_refit_without_the_hit(seed):
    model, hits = random_track(seed)
    residuals = tk.residuals(model, hits)
    assert np.array_equal(np.isnan(residuals.pull), np.isnan(hits))
    for k in np.flatnonzero(np.isfinite(hits)):
        state, cov, _ = exact_fit(model, np.where(np.arange(len(hits)) == k, np.nan, hits))
        sigma = np.sqrt(cov[k, 0, 0] + model.sigma[k, 0] ** 2)
        close(residuals.sigma[k], sigma, rtol=precision(cov[k]))
        close(residuals.pull[k], (hits[k] - state[k, 0]) / sigma, atol=precision(cov[k]))


def test_batched_steps_equal_single_ones():
    model = tk.line([0, 10, 25, 60], 0.1, 0.01)
    hits = tk.simulate(model, [0, 0], tracks=4, seed=1).hits
    batch, single = tk.backward(model, hits), tk.backward(model, hits[2])
    close(batch.filtered[2].cov, single.filtered.cov)
    close(batch.residual.pull[2], single.residual.pull)
    close(batch.gain[2], single.gain)
    close(batch.chi2[2], single.chi2, atol=1e-12)


def test_both_forms_match_filterpy():
    z, sigma, scatter = np.array([0, 20, 25, 90, 140, 150.0]), 0.02, 1e-3
    model = tk.line(z, sigma, scatter)
    hits = tk.simulate(model, [1, 0.01], seed=5).hits
    ours = tk.forward(model, hits)
    seeded = tk.gain_filter(
        tk.line(z[2:], sigma, scatter), hits[2:], ours.predicted.state[2], ours.predicted.cov[2]
    )
    peer = KalmanFilter(dim_x=2, dim_z=1)
    peer.H, peer.R = np.array([[1.0, 0]]), np.array([[sigma**2]])
    peer.x = np.array([hits[1], (hits[1] - hits[0]) / 20])  # two hits, solved by hand
    peer.P = sigma**2 * np.array([[1, 1 / 20], [1 / 20, 2 / 400]])
    for k in range(2, 6):
        F = np.array([[1, z[k] - z[k - 1]], [0, 1]])
        peer.predict(F=F, Q=F @ np.diag([0, scatter**2]) @ F.T)
        peer.update(hits[k])
        close(ours.gain[k], peer.K[:, 0])
        close([ours.residual.value[k], ours.residual.sigma[k] ** 2], [peer.y[0], peer.S[0, 0]])
        for steps, i in ((ours, k), (seeded, k - 2)):
            close(steps.predicted.state[i], peer.x_prior)
            close(steps.filtered.state[i], peer.x)
            close(steps.filtered.cov[i], peer.P)


def test_likelihood_is_the_limit_of_a_wide_gaussian_prior():
    model = random_general_model(3, planes=4, dim=3)
    hits, width = tk.simulate(model, np.zeros(3), seed=1).hits, 1e3
    mean, spread, rows, means = np.zeros(3), width * np.eye(3, 9), [], []
    for k in range(4):
        rows.append(model.projection[k] @ spread)
        means.append(model.projection[k] @ mean)
        if k < 3:
            spread[:, 3 + 2 * k : 5 + 2 * k] = model.kicks[k].T
            spread, mean = model.transport[k] @ spread, model.transport[k] @ mean + model.shift[k]
    cov = np.vstack(rows) @ np.vstack(rows).T + np.diag(model.sigma.ravel() ** 2)
    expected = stats.multivariate_normal(np.ravel(means), cov).logpdf(hits.ravel())
    close(tk.log_likelihood(model, hits), expected + 1.5 * np.log(2 * np.pi * width**2), atol=1e-4)


def test_likelihood_finds_the_published_nile_variances():
    flow = np.loadtxt(ROOT / "notebooks/data/nile.csv", delimiter=",", skiprows=1)[:, 1]
    best = optimize.minimize(
        lambda x: -tk.log_likelihood(tk.flea(100, *x), flow), [100, 50], method="Nelder-Mead"
    )
    close(best.x**2, [15098.5, 1469.18], rtol=1e-4)


def test_running_chi2_counts_a_hit_that_almost_repeats_the_one_before():
    model = tk.Model(
        z=np.arange(4),
        names=("a", "b"),
        projection=np.array([[[1, 1]], [[1, 1 + 3e-7]], [[1, 0]], [[0, 1]]]),
        sigma=np.ones((4, 1)),
        kicks=np.zeros((4, 1, 2)),
        transport=np.tile(np.eye(2), (3, 1, 1)),
        shift=np.zeros((3, 2)),
    )
    hits = [0.0, 2.0, 1.0, 0.5]
    close(tk.forward(model, hits).chi2[-1], exact_fit(model, hits)[2], rtol=1e-6)


@pytest.mark.parametrize("scatter", [0, 1e-6, 1e-3])
def test_a_long_fit_with_a_late_first_hit_is_the_product_of_the_two_filters(scatter):
    model = tk.parabola(10.0 * np.arange(2000), 0.01, scatter)
    hits = tk.simulate(model, [0, 0, 1e-7], seed=1).hits.copy()
    hits[:30], hits[500:560] = np.nan, np.nan
    both = tk.forward(model, hits).filtered * tk.backward(model, hits).predicted
    assert_same_fit(tk.fit(model, hits), both.state, both.cov, tk.forward(model, hits).chi2[-1])


def test_textbook_matrices_match_filterpy():
    rng = np.random.default_rng(1)
    x, H, hit = rng.normal(size=3), rng.normal(size=(2, 3)), rng.normal(size=2)
    C, Q, R = (a @ a.T for a in (rng.normal(size=shape) for shape in [(3, 4), (3, 2), (2, 3)]))
    peer = KalmanFilter(dim_x=3, dim_z=2)
    peer.x, peer.P = x, C
    peer.predict(Q=Q)
    peer.update(hit, R, H)
    predicted = tk.Gaussian.from_cov(x, C).scatter(cov=Q)
    for given in (hit, hit[:, None], [hit] * 4):
        ours = predicted.measure(given, projection=H, cov=R)
        close(ours.state - peer.x, 0, atol=1e-12)
        close(ours.cov - peer.P, 0, atol=1e-12)
    half = predicted.measure([np.nan, hit[1]], projection=H, cov=R)
    close(half.state, predicted.measure(hit[1], R[1, 1] ** 0.5, H[1]).state)
    for bad in ([[1, 2], [2, 1]], [[1, 0], [1, 1]], [[0, 1], [1, 0]], [[-1, 0], [0, 1]]):
        with pytest.raises(ValueError, match="cov: expected a symmetric"):
            tk.Gaussian.unknown(2).scatter(cov=bad)


ONE, TWO = (tk.Gaussian.from_cov(np.zeros(shape), np.eye(2)) for shape in [2, (2, 2)])


@pytest.mark.parametrize(
    "call",
    [
        lambda: ONE.measure([1, 2], [1, 1], np.eye(2)),
        lambda: ONE.measure(1, 1, [[1, 0]]),
        lambda: ONE.scatter(np.diag([0, 0.25])),
        lambda: TWO.scatter(np.diag([0, 0.25])),
        lambda: TWO.measure(np.ones((2, 1)), 1),
        lambda: TWO.measure(np.ones(2), np.ones((2, 1))),
        lambda: tk.Gaussian.from_cov(0, 1).scatter([[4]]),
        lambda: tk.mixtures.Mixture.unknown(2).scatter(np.diag([0, 0.25])),
        lambda: tk.mixtures.Mixture.unknown(2).measure([1, 2], 1, np.eye(2)),
    ],
)
def test_a_matrix_that_is_read_as_tracks_warns(call):
    with pytest.warns(UserWarning, match="is read as a batch of tracks"):
        call()


@pytest.mark.filterwarnings("error")
def test_plain_batches_do_not_warn():
    assert ONE.measure([1, 2], [1, 1]).scatter([[0, 1], [0, 2]]).state.shape == (2, 2)
    assert TWO.measure([1, 2], 1, np.eye(2)).state.shape == (2, 2)
    assert ONE[None].scatter(np.eye(2)[None]).state.shape == (1, 2, 2)  # the warning's advice
    model = tk.line(np.arange(5), 1, [[0] * 5, [1] * 5])
    assert tk.breakpoints.scan(model, np.zeros((2, 5)), "II").ok.all()


MASKED = np.ma.masked_equal([1, 2, -999, 4, 6], -999)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, hits: tk.fit(model, hits).state,
        lambda model, hits: tk.forward(model, hits).chi2,
        lambda model, hits: tk.residuals(model, hits).pull,
        tk.log_likelihood,
        lambda model, hits: tk.gain_filter(model, hits, [0, 0], np.eye(2)).filtered.state,
        lambda model, hits: ONE.measure(hits, 1).state,
        lambda model, hits: tk.mixtures.Mixture.unknown(1).measure(hits, 1).state,
        lambda model, hits: tk.mixtures.fit(model, hits).state,
        lambda model, hits: tk.finding.remove_outliers(model, hits).hits,
        lambda model, hits: tk.breakpoints.scan(model, hits, "II").chi2,
        lambda model, hits: tk.broken_lines.fit(model, hits).state,
        lambda model, hits: tk.Hits(model.z, hits).x,
    ],
)
def test_a_masked_hit_is_missing_however_it_is_wrapped(call):
    model = tk.line(np.arange(5), 1, 0)
    right = call(model, [[1, 2, np.nan, 4, 6]] * 2)
    for hits in (np.ma.array([MASKED] * 2), [MASKED] * 2, (MASKED, list(MASKED))):
        close(call(model, hits), right)
