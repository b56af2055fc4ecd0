"""Weights that span many orders of magnitude, against a textbook filter with 400 digits."""

from dataclasses import replace
from decimal import Context, Decimal, localcontext

import numpy as np
import pytest
from oracles import assert_same_fit

import trackkit as tk
from trackkit.core.stacks import invert_general, is_covariance

close = np.testing.assert_allclose
exact = np.vectorize(Decimal, otypes=[object])


def textbook(model, hits):
    """Running chi-square, log-likelihood, smoothed states and covariances, and unbiased pulls.

    The covariance form from a prior of variance 1e100, then Bryson and Frazier's smoother.
    """
    hits, one = np.reshape(hits, model.sigma.shape), exact(np.eye(model.dim))
    with localcontext(prec=400):
        x, C, chi2, product, past, running = one[0] * 0, one * 10**100, 0, Decimal(1), [], []
        for k in range(model.planes):
            updates = []
            past.append((x, C, updates))
            for j in np.flatnonzero(~np.isnan(hits[k])):
                h = exact(model.projection[k, j])
                r, S = Decimal(hits[k, j]) - h @ x, h @ C @ h + Decimal(model.sigma[k, j]) ** 2
                K = C @ h / S
                x, C, chi2, product = (
                    x + K * r,
                    C - np.outer(K, K) * S,
                    chi2 + r * r / S,
                    product * S,
                )
                updates.append((j, h, r, S, K))
            running.append(float(chi2))
            if k < model.planes - 1:
                D, g = exact(model.transport[k]), exact(model.kicks[k])
                x, C = D @ x + exact(model.shift[k]), D @ (C + g.T @ g) @ D.T
        u, N, states, covs, pulls = x * 0, C * 0, [], [], np.full(hits.shape, np.nan)
        for k, (x, C, updates) in reversed(list(enumerate(past))):
            if k < model.planes - 1:
                D = exact(model.transport[k])
                u, N = u @ D, D.T @ N @ D
            for j, h, r, S, K in updates[::-1]:
                pulls[k, j] = (r / S - K @ u) / (1 / S + K @ N @ K).sqrt()
                A = one - np.outer(K, h)
                u, N = h * r / S + u @ A, np.outer(h, h) / S + A.T @ N @ A
            states.insert(0, x + C @ u)
            covs.insert(0, C - C @ N @ C)
        log_det = float((product / 10 ** (100 * model.dim)).ln(Context()))
    ndf = np.isfinite(hits).sum() - model.dim
    log_l = -(running[-1] + log_det + ndf * np.log(2 * np.pi)) / 2
    return np.array(running), log_l, np.array(states, float), np.array(covs, float), pulls


def steady(planes, transport, projection, kick):
    dim, tile = len(transport), lambda a, n=planes: np.tile(np.array(a, float), (n, 1, 1))
    arrays = tile([projection]), np.ones((planes, 1)), tile([kick]), tile(transport, planes - 1)
    return tk.Model(np.arange(planes), tuple("abc"[:dim]), *arrays, np.zeros((planes - 1, dim)))


def precise_hits(rng):
    """A line or parabola in any unit, with holes, and one or two hits up to 1e8 times too good."""
    planes, unit = rng.integers(6, 12), 10 ** rng.uniform(-6, 3)
    sigma = 10 ** rng.uniform(-2, -1, planes)
    sigma[rng.choice(planes, rng.integers(1, 3))] *= 10 ** rng.uniform(-8, -3)
    kind, scatter = rng.choice([tk.line, tk.parabola]), rng.choice([0, 1e-6, 1e-4])
    model = kind(np.cumsum(rng.uniform(10, 100, planes)) * unit, sigma * unit, scatter)
    hits = tk.simulate(model, [unit, 0.01, 0][: model.dim], seed=rng).hits.copy()
    hits[rng.choice(planes, rng.integers(3))] = np.nan
    return model, hits


def noiseless_mode(rng):
    """A mode along no axis, which no kick reaches, and which decays or grows."""
    dim, planes = rng.integers(2, 4), rng.integers(20, 60)
    modes = np.linalg.qr(rng.normal(size=(dim, dim))).Q
    rates = [rng.choice([0.3, 0.5, 0.8, 1.3, 2.0]), 1.0, 0.9][:dim]
    model = steady(planes, modes * rates @ modes.T, rng.normal(size=dim), modes[:, 1:].sum(axis=1))
    return model, rng.normal(size=planes)


def assert_filters_are_right(model, hits):
    running, log_l, state, cov, pulls = textbook(model, hits)
    steps = tk.forward(model, hits)
    close(steps.chi2, running, atol=1e-4)
    close(tk.backward(model, hits).chi2[0], running[-1], atol=1e-4)
    close(tk.log_likelihood(model, hits), log_l, atol=1e-4)
    close((steps.filtered.state[-1] - state[-1]) / np.diag(cov[-1]) ** 0.5, 0, atol=1e-4)
    close(tk.residuals(model, hits).pull, pulls.reshape(np.shape(hits)), atol=1e-4)
    if model.coordinates == 1:
        close(tk.finding.hit_test(model, hits).chi2, np.nan_to_num(pulls[:, 0]) ** 2, atol=1e-4)
    return state, cov, running[-1]


@pytest.mark.parametrize("kind", [precise_hits, noiseless_mode])
@pytest.mark.parametrize("seed", range(8))
def test_filters_are_right_and_each_method_is_right_or_refuses(kind, seed):
    model, hits = kind(np.random.default_rng(seed))
    right = assert_filters_are_right(model, hits)
    for method in ("kalman", "global", "kinks", "broken-lines"):
        try:
            fit = tk.fit(model, hits, method)
        except ValueError as error:
            assert "rounding" in str(error) or method == "broken-lines"
        else:
            assert_same_fit(fit, *right, tolerance=1e-4)


def test_a_mode_that_decays_beyond_the_range_of_a_float():
    model = steady(400, [[1, 0], [0, 0.125]], [1, 1], [1, 0])
    hits = np.random.default_rng(0).normal(size=400)
    running, log_l, *_ = textbook(model, hits)
    close(tk.forward(model, hits).chi2, running, atol=1e-8)
    close(tk.log_likelihood(model, hits), log_l)


def test_the_first_hits_of_a_drift_chamber():
    chamber = tk.helix.drift_chamber()
    sample = tk.helix.simulate(chamber, [10, -20, 1e-4, 0.1, 0.05, 0], seed=1)
    fit = tk.helix.fit(chamber, sample.hits, side=sample.side)
    close(tk.forward(fit.model, fit.deviations).chi2[-1], fit.chi2, rtol=1e-8)
    close(tk.backward(fit.model, fit.deviations).chi2[0], fit.chi2, rtol=1e-8)


@pytest.mark.parametrize("method", ["global", "kinks"])
@pytest.mark.parametrize(("planes", "shift"), [(100, 0), (200, 0), (150, 1), (400, 0), (400, 1)])
def test_dense_methods_on_a_growing_state(method, planes, shift):
    model = steady(planes, [[1.1]], [1], [1 - shift])
    model = replace(model, shift=model.shift + shift)
    hits = np.random.default_rng(0).normal(size=planes)
    if planes > 200:
        with pytest.raises(ValueError, match='rounding would ruin. Use method="kalman"'):
            tk.fit(model, hits, method)
        method = "kalman"
    running, _, state, cov, _ = textbook(model, hits)
    fit = tk.fit(model, hits, method)
    close(fit.state, state, atol=1e-6)
    close(fit.cov, cov, rtol=1e-6)
    close(fit.chi2, running[-1], rtol=1e-6)


@pytest.mark.parametrize("method", ["global", "kinks"])
def test_dense_methods_refuse_a_long_track(method):
    with pytest.raises(ValueError, match='at most 3,000 planes.*Use "kalman"'):
        tk.fit(tk.line(np.arange(20_000), 0.1, 1e-3), np.zeros(20_000), method)


def test_a_stiff_track_in_a_batch_is_refitted_alone():
    sigma = np.full((3, 6), 0.02)
    sigma[1, 3] = 1e-10
    model = tk.line(50.0 * np.arange(6), sigma, 0.0)
    hits = tk.simulate(model, [1, 0.01], seed=1).hits.copy()
    hits[2, 1:] = np.nan
    fit, (running, _, state, cov, _) = tk.fit(model, hits), textbook(model.select(1), hits[1])
    assert fit.ok.tolist() == [True, True, False]
    assert is_covariance(fit.cov[:2]).all()
    close(fit.state[1], state, rtol=1e-9)
    close(fit.chi2[1], running[-1], rtol=1e-5)
    close(fit.error[1, :, 0], cov[:, 0, 0] ** 0.5, rtol=1e-5)


def test_many_general_matrices_are_inverted_as_by_lapack():
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(300, 4, 5, 5)) + rng.choice([0, 5], (300, 4, 1, 1)) * np.eye(5)
    matrices[0, 0] = np.eye(5)[::-1]
    close(invert_general(matrices), np.linalg.inv(matrices), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_methods_in_weight_form_are_right_or_refuse(seed):
    model, hits = precise_hits(np.random.default_rng(seed))
    try:
        scan, mixture = tk.breakpoints.scan(model, hits, "slope"), tk.mixtures.fit(model, hits)
    except ValueError as error:
        assert "rounding would ruin" in str(error)
        return
    running, _, state, cov, _ = textbook(model, hits)
    close((mixture.state - state) / mixture.error, 0, atol=1e-3)
    close(mixture.error**2, np.einsum("kii->ki", cov), rtol=1e-3)
    for k in np.flatnonzero(np.isfinite(scan.chi2)):
        assert is_covariance(scan.cov[k])
        kicks = model.kicks.copy()
        kicks[k, 0, 1] = 1e20
        close(scan.chi2[k], textbook(replace(model, kicks=kicks), hits)[0][-1], atol=1e-3)


def test_a_finder_adds_the_same_chi2_after_a_precise_hit():
    model = tk.line(50.0 * np.arange(8), [1e-9] + [0.02] * 7, 2e-4)
    hits = tk.simulate(model, [1, 0.05], seed=1).hits
    found = tk.finding.follow(model, hits[:, None], max_holes=0)
    close(found.chi2, [textbook(model, hits)[0][-1]], rtol=1e-6)
