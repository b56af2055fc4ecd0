"""A textbook's F, Q, H and R, against FilterPy and against dense least squares."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from filterpy.common import Q_discrete_white_noise
from filterpy.kalman import KalmanFilter
from oracles import ROOT
from scipy.linalg import block_diag

import trackkit as tk
from trackkit.core.fitting import METHODS

STEPS = 12
VELOCITY = np.array([[1.0, 1.0], [0.0, 1.0]])
WHITE = Q_discrete_white_noise(2, dt=1.0, var=0.1)  # of rank one
CORRELATED = np.array([[1.0, 0.8], [0.8, 2.0]])


def random_covariance(rng, steps, dim, rank):
    root = rng.normal(size=(steps, dim, rank))
    return root @ root.mT


def random_system(seed):
    """Matrices that change at every step, with a singular Q and a correlated R, and a prior."""
    rng = np.random.default_rng(seed)
    dim, coordinates = rng.integers(2, 6), rng.integers(2, 4)
    matrices = {
        "F": np.eye(dim) + 0.25 * rng.normal(size=(STEPS, dim, dim)),
        "Q": random_covariance(rng, STEPS, dim, rank=rng.integers(1, dim + 1)),
        "H": rng.normal(size=(STEPS, coordinates, dim)),
        "R": random_covariance(rng, STEPS, coordinates, rank=coordinates + 2),
    }
    hits = tk.simulate(tk.state_space(**matrices), np.zeros(dim), seed=rng).hits.copy()
    hits[rng.integers(1, STEPS)] = np.nan
    return matrices, hits, rng.normal(size=dim), random_covariance(rng, 1, dim, dim + 2)[0]


def by_filterpy(F, Q, H, R, hits, x, P):
    """Filtered and smoothed (state, cov), the gains, and the log likelihood."""
    peer = KalmanFilter(len(x), hits.shape[1])
    peer.x, peer.P = x.copy(), P.copy()
    states, covs, gains, log_likelihood = [], [], [], 0.0
    for k, hit in enumerate(hits):
        if k:
            peer.predict(F=F[k - 1], Q=Q[k - 1])
        seen = not np.isnan(hit).any()
        if seen:
            peer.update(hit, R=R[k], H=H[k])
            log_likelihood += peer.log_likelihood
        states.append(peer.x.copy())
        covs.append(peer.P.copy())
        gains.append(peer.K * seen)
    filtered = np.array(states), np.array(covs)
    # FilterPy's matrices of step k lead into that step.
    smoothed = peer.rts_smoother(*filtered, np.roll(F, 1, axis=0), np.roll(Q, 1, axis=0))[:2]
    return filtered, smoothed, np.array(gains), log_likelihood


def with_prior(F, Q, H, R, hits, x, P):
    """The manual's way to give a prior: a measurement of the whole state, at step 0 only."""
    H = [np.vstack([h, np.eye(len(x))]) for h in H]
    R = [block_diag(r, P) for r in R]
    prior = np.full((len(hits), len(x)), np.nan)
    prior[0] = x
    return tk.state_space(F=F, Q=Q, H=H, R=R), np.hstack([hits, prior])


def assert_same(result, state, cov, tolerance=1e-6):
    error = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    assert np.abs((result.state - state) / error).max() < tolerance
    assert np.abs((result.cov - cov) / error[..., None] / error[..., None, :]).max() < tolerance


@pytest.mark.parametrize("seed", range(12))
def test_filter_smoother_and_likelihood_are_those_of_filterpy(seed):
    matrices, hits, x, P = random_system(seed)
    filtered, smoothed, gains, log_likelihood = by_filterpy(**matrices, hits=hits, x=x, P=P)
    assert_same(tk.gain_filter(tk.state_space(**matrices), hits, x, P).filtered, *filtered)

    model, extended = with_prior(**matrices, hits=hits, x=x, P=P)
    forward = tk.forward(model, extended)
    assert_same(forward.filtered, *filtered)
    np.testing.assert_allclose(forward.gain[1:, :, : hits.shape[1]], gains[1:], atol=1e-8)
    assert_same(forward.filtered * tk.backward(model, extended).predicted, *smoothed)
    for method in ("kalman", "global", "kinks"):
        assert_same(tk.fit(model, extended, method), *smoothed)
    assert tk.log_likelihood(model, extended) == pytest.approx(log_likelihood, abs=1e-7)


def test_numbers_stand_for_matrices_of_one_element():
    hits = np.random.default_rng(1).normal(size=(3, STEPS))
    model = tk.state_space(F=1, Q=0.25, H=1, R=4, steps=STEPS)
    flea = tk.fit(tk.flea(STEPS, sigma=2, jump=0.5), hits)
    assert isinstance(model, tk.Model)
    assert_same(tk.fit(model, hits), flea.state, flea.cov, 1e-12)


@pytest.mark.parametrize("steps", [1, 2])
def test_no_noise_and_very_short_series(steps):
    model = tk.state_space(np.eye(2), np.zeros((2, 2)), np.eye(2), CORRELATED, steps)
    hits = np.arange(2.0 * steps).reshape(steps, 2)
    assert_same(tk.fit(model, hits), hits.mean(axis=0), CORRELATED / steps)


@pytest.mark.parametrize("method", METHODS)
def test_each_track_of_a_batch_may_miss_other_coordinates(method):
    """With no noise, this is generalised least squares on the coordinates that are there."""
    rng = np.random.default_rng(2)
    H = np.array([[1.0, 0.0], [1.0, 0.0]])
    model = tk.state_space(VELOCITY, np.zeros((2, 2)), H, CORRELATED, STEPS)
    hits = np.where(rng.random((5, STEPS, 2)) < 0.3, np.nan, rng.normal(size=(5, STEPS, 2)))
    fit = tk.fit(model, hits, method)
    design = np.vstack([H @ np.linalg.matrix_power(VELOCITY, k) for k in range(STEPS)])
    for track, values in enumerate(hits.reshape(5, -1)):
        seen = ~np.isnan(values)
        weight = np.linalg.inv(np.kron(np.eye(STEPS), CORRELATED)[np.ix_(seen, seen)])
        A, m = design[seen], values[seen]
        cov = np.linalg.inv(A.T @ weight @ A)
        start = cov @ A.T @ weight @ m
        np.testing.assert_allclose(fit.state[track, 0], start, rtol=1e-8)
        np.testing.assert_allclose(fit.cov[track, 0], cov, rtol=1e-8)
        assert fit.chi2[track] == pytest.approx((m - A @ start) @ weight @ (m - A @ start))


def test_a_simulation_has_the_covariances_that_were_asked_for():
    model = tk.state_space(VELOCITY, WHITE, np.eye(2), CORRELATED, steps=5)
    sample = tk.simulate(model, [0, 0], tracks=5000, seed=1)
    errors = (sample.hits - sample.truth).reshape(-1, 2)
    noise = (sample.truth[:, 1:] - sample.truth[:, :-1] @ VELOCITY.T).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(errors.T), CORRELATED, rtol=0.04)
    np.testing.assert_allclose(np.cov(noise.T), WHITE, rtol=0.04)
    np.testing.assert_allclose(tk.residuals(model, sample.hits).pull.std(axis=0), 1, atol=0.04)


def test_units_do_not_matter():
    matrices, hits, _, _ = random_system(1)
    F, Q, H, R = matrices.values()
    unit = np.geomspace(1e-9, 1e6, F.shape[-1])
    scaled = tk.state_space(unit[:, None] * F / unit, np.outer(unit, unit) * Q, H / unit, R)
    plain = tk.fit(tk.state_space(**matrices), hits)
    assert_same(tk.fit(scaled, hits), plain.state * unit, plain.cov * np.outer(unit, unit))


def test_a_scan_for_breaks_takes_correlated_errors():
    model = tk.state_space(VELOCITY, WHITE, np.eye(2), CORRELATED, STEPS)
    hits = tk.simulate(model, [0, 0], seed=1).hits
    jump = np.zeros((STEPS, 2, 2))
    jump[5] = VELOCITY @ np.diag([0, 1e10]) @ VELOCITY.T
    broken = tk.state_space(VELOCITY, WHITE + jump, np.eye(2), CORRELATED, STEPS)
    scan = tk.breakpoints.scan(model, hits, ["x1"])
    assert scan.chi2[5] == pytest.approx(tk.fit(broken, hits).chi2, rel=1e-4)


def without_outliers(model, hits):
    return tk.finding.remove_outliers(model, hits).fit


@pytest.mark.parametrize("call", [tk.mixtures.fit, tk.broken_lines.fit, without_outliers])
def test_calls_that_need_independent_errors_give_a_way_round_that_works(call):
    model = tk.state_space(VELOCITY, WHITE, np.eye(2), CORRELATED, STEPS)
    hits = tk.simulate(model, [0, 0], seed=1).hits
    with pytest.raises(ValueError, match="model: expected independent errors.*diagonalise"):
        call(model, hits)
    mixed, sigma, H = tk.broken_lines.diagonalise(hits, np.linalg.inv(CORRELATED), np.eye(2))
    result = call(tk.state_space(VELOCITY, WHITE, H, np.diag(sigma**2), STEPS), mixed)
    expected = tk.fit(model, hits)
    assert_same(result, expected.state, expected.cov, 1e-5)


def test_the_ways_round_a_singular_f_and_a_singular_r():
    """A moving average, measured exactly, is a form that FilterPy takes as it is."""
    F, Q, H = np.array([[0.0, 1.0], [0.0, 0.0]]), np.outer([1, 0.5], [1, 0.5]), np.eye(1, 2)
    hits = np.random.default_rng(1).normal(size=(STEPS, 1))
    repeated = lambda *matrices: [np.tile(each, (STEPS, 1, 1)) for each in matrices]
    prior = np.zeros(2), np.eye(2)
    _, (state, _), _, _ = by_filterpy(*repeated(F, Q, H, np.zeros((1, 1))), hits, *prior)
    model, extended = with_prior(*repeated(F + 1e-4 * np.eye(2), Q, H, [[1e-8]]), hits, *prior)
    np.testing.assert_allclose(tk.fit(model, extended).state, state, atol=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": [[0, 1], [0, 0]]}, "F: expected a matrix with an inverse.*fade"),
        ({"F": [[0.1, 0.3], [0.3, 0.9]]}, "F: expected a matrix with an inverse"),
        ({"F": np.ones((5, 2, 2))}, r"F: expected shape \(2, 2\) or \(12, 2, 2\) or \(11, 2, 2\)"),
        ({"H": lambda x: x}, "H: expected a matrix, got a function.*derivatives"),
        ({"H": [[1], [0]]}, r"H: expected shape \(2, 2\)"),
        ({"Q": 0.1}, r"Q \* np.eye\(2\)"),
        ({"Q": [[1, 2], [2, 1]]}, "Q: expected a symmetric matrix with no negative eigenvalue"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q: expected a symmetric matrix"),
        ({"R": [1, 2]}, r"R \* np.eye\(2\)"),
        ({"R": np.diag([1, 0])}, "R: expected a positive definite.*small variance"),
        ({"R": np.ones((2, 2))}, "R: expected a positive definite.*repeats"),
        ({"R": -np.eye(2)}, "R: expected a symmetric matrix with no negative eigenvalue"),
        ({"H": [1, 0], "R": np.ones(STEPS)}, r"np.reshape\(R, \(-1, 1, 1\)\)"),
        ({"R": np.nan}, "R: expected finite"),
        ({"steps": None}, "steps: expected the number of measurements"),
        ({"steps": 0}, "steps: expected a whole number"),
    ],
)
def test_a_form_that_it_cannot_take_is_named(change, message):
    given = {"F": VELOCITY, "Q": WHITE, "H": np.eye(2), "R": CORRELATED, "steps": STEPS}
    with pytest.raises(ValueError, match=message):
        tk.state_space(**given | change)


def test_a_covariance_given_as_kicks_is_warned_of():
    line = tk.line(np.arange(STEPS), 1.0, 0.1)
    with pytest.warns(UserWarning, match="kicks: .* look like a covariance Q.*state_space"):
        replace(line, kicks=np.tile(WHITE, (STEPS, 1, 1)))
    with warnings.catch_warnings(action="error"):
        for kicks in (np.diag([1, 2]), np.linalg.cholesky(CORRELATED).T, WHITE * [[1], [-1]]):
            replace(line, kicks=np.tile(kicks, (STEPS, 1, 1)))


def test_the_manuals_recipe_for_range_and_bearing_is_non_linear_least_squares():
    page = (ROOT / "docs/library/core.md").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, names)
    F, Q, radar, fit = (names[name] for name in ("F", "Q", "radar", "fit"))
    whiten = np.linalg.inv(np.linalg.cholesky(Q))

    def chi2(state):
        of_hits = (names["measured"] - radar(state)[0]) / names["errors"]
        of_noise = (state[1:] - state[:-1] @ F.T) @ whiten.T
        return np.sum(of_hits**2) + np.sum(of_noise**2)

    assert chi2(fit.state) == pytest.approx(fit.chi2, rel=1e-6)
    assert 0.001 < fit.prob < 0.999
    for direction in np.random.default_rng(1).normal(size=(5, *fit.state.shape)):
        step = 1e-3 * direction * fit.error
        assert abs(chi2(fit.state + step) - chi2(fit.state - step)) < 1e-5


def test_a_textbooks_filter_by_hand_propagates_first():
    hits = np.random.default_rng(1).normal(size=(STEPS, 2))
    matrices = [np.tile(each, (STEPS, 1, 1)) for each in (VELOCITY, WHITE, np.eye(2), CORRELATED)]
    (states, covs), *_ = by_filterpy(*matrices, hits, np.zeros(2), np.eye(2))
    belief = tk.Gaussian.from_cov(np.zeros(2), np.eye(2))
    for hit, state, cov in zip(hits, states, covs, strict=True):
        belief = belief.measure(hit, projection=np.eye(2), cov=CORRELATED)
        assert_same(belief, state, cov)
        belief = belief.propagate(VELOCITY).scatter(cov=WHITE)
