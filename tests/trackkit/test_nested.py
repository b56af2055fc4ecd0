"""The nested fit against one big fit, with the models written out again here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from trackkit.core.stacks import is_covariance
from trackkit.nested import Pulses, Showers, fit

TIMES = np.arange(0.0, 100.0, 4.0)
TANKS = 1500 * np.array(
    [[i + j / 2, j * 0.75**0.5] for i in range(-2, 3) for j in range(-2, 3) if abs(i + j) <= 2]
)


def pulse(shared, local, times=TIMES):
    age = times - local[:, 1:]
    return np.where(
        age > 0, local[:, :1] * (np.exp(-shared[0] * age) - np.exp(-shared[1] * age)), 0
    )


def shower(shared, local):
    profile = lambda r: 1 / (r ** shared[0] * (r + 700) ** shared[1])
    return (
        local[:, 2:] * profile(np.linalg.norm(TANKS - local[:, None, :2], axis=-1)) / profile(1e3)
    )


def sample(kind, rng, n):
    """The model, measurements, errors, a poor start, and the true shared and local parameters."""
    if kind == "pulses":
        model, start, shared = Pulses(TIMES), [0.03, 0.4], np.array([0.05, 0.25])
        local = np.c_[rng.uniform(50, 150, n), rng.uniform(10, 30, n)]
        true = pulse(shared, local)
        sigma = np.full(true.shape, 2.0)
    else:
        model, start, shared = Showers(TANKS), [1.5, 1.5], np.array([2.0, 1.0])
        local = np.c_[rng.uniform(-900, 900, (n, 2)), rng.uniform(100, 400, n)]
        true = shower(shared, local)
        sigma = np.sqrt(true + (0.05 * true) ** 2)
    return model, true + sigma * rng.normal(size=true.shape), sigma, start, shared, local


def big_fit(formula, measured, sigma, shared, local):
    def residuals(x):
        pulls = (measured - formula(x[:2], x[2:].reshape(local.shape))) / sigma
        return pulls[~np.isnan(measured)]

    start = np.r_[shared, local.ravel()]
    return least_squares(residuals, start, "3-point", x_scale="jac", ftol=1e-14, xtol=1e-14)


@pytest.mark.parametrize("kind, formula", [("pulses", pulse), ("showers", shower)])
def test_equals_one_big_fit_with_missing_measurements(kind, formula):
    rng = np.random.default_rng(1)
    model, measured, sigma, start, shared, local = sample(kind, rng, 8)
    measured[rng.random(measured.shape) < 0.1] = np.nan
    result = fit(model, measured, np.where(np.isnan(measured), np.nan, sigma), start, model.guess)
    # A pulse has a minimum on each side of a sample, so the big fit tries three starts.
    starts = [local + shift * np.eye(local.shape[1])[1] for shift in (-2, 0, 2)]
    big = min((big_fit(formula, measured, sigma, shared, u) for u in starts), key=lambda b: b.cost)
    cov = np.linalg.inv(big.jac.T @ big.jac)
    error, k = np.sqrt(np.diag(cov)), local.shape[1]
    assert result.converged and result.ok.all() and result.ndf == len(big.fun) - len(big.x)
    assert np.abs((np.r_[result.shared, result.local.ravel()] - big.x) / error).max() < 0.015
    assert result.chi2 == pytest.approx(2 * big.cost, abs=1e-3)
    assert_allclose(result.cov, cov[:2, :2], rtol=0.005)
    assert_allclose(result.local_error.ravel(), error[2:], rtol=0.005)
    block = (result.local_cov[0] - cov[2 : 2 + k, 2 : 2 + k]) / error[2 : 2 + k]
    assert np.abs(block / error[2 : 2 + k, None]).max() < 0.005


def test_a_linear_model_is_dense_least_squares():
    rng = np.random.default_rng(2)
    S, L, y = rng.normal(size=(5, 6, 3)), rng.normal(size=(6, 2)), rng.normal(size=(5, 6))
    result = fit(lambda s, u: (S @ s + u @ L.T, S, L), y, 0.5, np.zeros(3), np.zeros((5, 2)))
    H = np.hstack([S.reshape(30, 3), np.kron(np.eye(5), L)]) / 0.5
    x, chi2, *_ = np.linalg.lstsq(H, y.ravel() / 0.5)
    assert_allclose(np.r_[result.shared, result.local.ravel()], x, rtol=1e-9)
    assert_allclose(result.cov, np.linalg.inv(H.T @ H)[:3, :3], rtol=1e-9)
    assert (result.chi2, result.ndf) == (pytest.approx(chi2[0]), 17)


@pytest.mark.parametrize("kind", ["pulses", "showers"])
def test_pulls_have_unit_width(kind):
    rng, shared_pulls, local_pulls, chi2, n = np.random.default_rng(3), [], [], [], 100
    for _ in range(n):
        model, measured, sigma, start, shared, local = sample(kind, rng, 12)
        result = fit(model, measured, sigma, start, model.guess)
        assert result.converged
        shared_pulls.append((result.shared - shared) / result.error)
        error = result.local_error
        if kind == "pulses":
            error[:, 1] = model.start_error(measured, sigma, result)
        local_pulls.extend((result.local - local) / error)
        chi2.append(result.chi2)
    for pulls in (shared_pulls, local_pulls):
        assert_allclose(np.mean(pulls, axis=0), 0, atol=3.5 / np.sqrt(n))
        assert_allclose(np.std(pulls, axis=0), 1, atol=3.5 / np.sqrt(2 * n))
    assert np.mean(chi2) == pytest.approx(result.ndf, abs=3.5 * np.sqrt(2 * result.ndf / n))


def test_far_from_a_corner_the_start_error_is_that_of_the_parabola():
    model, shared = Pulses(TIMES), [0.05, 0.25]
    local = np.c_[np.full(4, 500.0), [10, 14, 18, 22]]
    measured = np.random.default_rng(11).normal(pulse(shared, local), 2.0)
    measured[0], measured[1, 9] = np.nan, np.nan
    result = fit(model, measured, 2.0, shared, local)
    error = model.start_error(measured, 2.0, result)
    assert np.isnan(error[0])
    assert_allclose(error, result.local_error[:, 1], rtol=0.005)
    with pytest.raises(ValueError, match="result: expected the fit of these 3 pulses"):
        model.start_error(measured[1:], 2.0, result)
    with pytest.raises(ValueError, match="sigma: expected to broadcast"):
        model.start_error(measured, [2.0, 2.0], result)


@pytest.mark.parametrize("kind", ["pulses", "showers"])
def test_items_that_have_settled_are_not_computed_again(kind):
    model, measured, sigma, start, *_ = sample(kind, np.random.default_rng(12), 1000)
    sizes = []

    def counted(shared, local):
        sizes.append(len(local))
        return model(shared, local)

    whole = fit(counted, measured, sigma, start, model.guess)
    work, sizes[:], counted.select = sum(sizes), [], lambda items: counted
    some = fit(counted, measured, sigma, start, model.guess)
    assert some.converged and sum(sizes) < work / 3
    assert_allclose(some.local, whole.local, rtol=1e-9)


def test_a_minimum_at_a_corner_is_found():
    model, measured, sigma, start, shared, local = sample("pulses", np.random.default_rng(4), 6)
    measured[0] = pulse(shared, np.array([[100.0, 19.5]]))
    measured[0, 5] = -6  # the sample at t = 20 pushes the start later, and all others earlier
    result = fit(model, measured, sigma, start, model.guess)
    assert result.converged and result.local[0, 1] == pytest.approx(20, abs=1e-3)

    def pinned(shared, local):
        return pulse(shared, np.vstack([[local[0, 0], 20.0], local[1:]]))

    big = big_fit(pinned, measured, sigma, shared, local)
    assert np.abs((result.shared - big.x[:2]) / result.error).max() < 0.015
    assert result.chi2 == pytest.approx(2 * big.cost, abs=1e-3)


def test_guessing_again_does_no_worse_than_starting_at_the_truth():
    model, measured, sigma, start, shared, local = sample("pulses", np.random.default_rng(5), 300)
    again, once = (
        fit(model, measured, sigma, start, guess)
        for guess in (model.guess, model.guess(measured, start))
    )
    assert again.chi2 < min(once.chi2, fit(model, measured, sigma, shared, local).chi2 + 0.5)


def test_seconds_and_volts_give_the_same_fit():
    model, measured, sigma, start, *_ = sample("pulses", np.random.default_rng(6), 10)
    plain, si = fit(model, measured, sigma, start, model.guess), Pulses(1e-9 * TIMES)
    other = fit(si, 1e-6 * measured, 1e-6 * sigma, 1e9 * np.array(start), si.guess)
    assert_allclose(other.shared, 1e9 * plain.shared, rtol=1e-6)
    assert_allclose(other.local_error, [1e-6, 1e-9] * plain.local_error, rtol=1e-6)


def test_items_with_too_few_measurements_are_flagged_and_change_nothing():
    model, measured, sigma, start, *_ = sample("showers", np.random.default_rng(7), 10)
    measured[0], measured[1, 1:], measured[2, 2:] = np.nan, np.nan, np.nan
    every, good = (fit(model, measured[i:], sigma[i:], start, model.guess) for i in (0, 3))
    assert every.converged and list(every.ok) == [False] * 3 + [True] * 7
    assert np.isnan(every.local[:3]).all() and every.ndf == good.ndf
    assert_allclose(every.shared, good.shared, rtol=1e-9)


def test_with_nothing_shared_each_item_is_fitted_alone():
    z, y = np.arange(4.0), np.random.default_rng(8).normal(size=(3, 4))
    lines = lambda _, u: (u[:, 1:] + u[:, :1] * z, np.zeros((4, 0)), np.c_[z, np.ones(4)])
    result = fit(lines, y, 1.0, [], np.zeros((3, 2)))
    assert result.converged and result.ndf == 6
    assert_allclose(result.local, np.polyfit(z, y.T, 1).T)


def test_each_shower_may_have_its_own_tanks():
    model, measured, sigma, start, *_ = sample("showers", np.random.default_rng(9), 5)
    offsets = 1e4 * np.arange(10.0).reshape(5, 2)
    moved = Showers(TANKS + offsets[:, None])
    a, b = (fit(m, measured, sigma, start, m.guess) for m in (model, moved))
    assert_allclose(b.local[:, :2] - offsets, a.local[:, :2], rtol=1e-6)


@pytest.mark.parametrize("signs", [(1, -1, 1), (1, 1, -1)])
def test_derivatives_of_the_wrong_sign_do_not_converge(signs):
    model, measured, sigma, start, *_ = sample("showers", np.random.default_rng(10), 5)
    wrong = lambda s, u: [sign * part for sign, part in zip(signs, model(s, u), strict=True)]
    assert not fit(wrong, measured, sigma, start, model.guess).converged
    assert not fit(model, measured, sigma, start, model.guess, iterations=1).converged


Y, ONES = np.arange(6.0).reshape(2, 3), np.ones((3, 1))
ZEROS, LINES = np.zeros((2, 1)), lambda s, u: (u + s * Y[0], Y[0][:, None], ONES)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: fit(None, Y, 1, [0], ZEROS), "model: expected a function"),
        (lambda: fit(lambda s, u: Y, Y, 1, [0], ZEROS), r"\(expected, by_shared, by_local\)"),
        (lambda: fit(LINES, Y, 1, [0, 0, 0], ZEROS), "model: expected results of shapes"),
        (lambda: fit(lambda s, u: (u / s + Y, ONES, ONES), Y, 1, [0], ZEROS), "at the start"),
        (
            lambda: fit(lambda s, u: (u + 0.3 * s * ONES.T, 0.3 * ONES, ONES), Y, 0.7, [0], ZEROS),
            "imitate",
        ),
        (lambda: fit(LINES, Y[0], 1, [0], ZEROS), r"measured: expected shape \(items, rows\)"),
        (lambda: fit(LINES, Y * np.nan, 1, [0], ZEROS), "measured: expected an item"),
        (lambda: fit(LINES, Y, [1, 1], [0], ZEROS), "sigma: expected to broadcast"),
        (lambda: fit(LINES, Y, 0, [0], ZEROS), "sigma: expected positive"),
        (lambda: fit(LINES, Y, 1, 0, ZEROS), "shared: expected shape"),
        (lambda: fit(LINES, Y, 1, [0], [0, 0]), r"local: expected shape \(2, local\)"),
        (lambda: Pulses([2, 1]), "times: expected two or more, increasing"),
        (lambda: Pulses([0, 1, 2]).guess(Y, [2, 1]), "rate of fall below"),
        (lambda: Pulses(TIMES).guess(Y, [1, 2]), r"measured: expected shape \(items, 25\)"),
        (lambda: Showers(Y), "tanks: expected shape"),
        (lambda: Showers(TANKS, r1=0), "r1: expected positive"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_nearly_free_parameters_get_the_right_errors_or_no_answer():
    answered = 0
    for seed in range(45):
        rng = np.random.default_rng(seed)
        own, common = rng.normal(size=(2, 3, 8, 2))
        twin, other = [(own, own), (common, common), (common, own)][seed % 3]
        twin[..., 1] = other[..., 0] + 10 ** rng.uniform(-9, 0) * twin[..., 1]
        own, common = (part * 10 ** rng.uniform(-6, 6, 2) for part in (own, common))
        measured = rng.normal(size=(3, 8))

        def model(shared, local, own=own, common=common):
            return common @ shared + np.einsum("nri,ni->nr", own, local), common, own

        try:
            result = fit(model, measured, 1.0, [0, 0], np.zeros((3, 2)))
        except ValueError as error:
            assert "expected parameters that the measurements fix" in str(error)
            continue
        if result.ok.all() and result.converged:
            design = np.c_[common.reshape(-1, 2), block_diag(*own)]
            norm = np.linalg.norm(design, axis=0)
            fitter = np.linalg.pinv(design / norm) / norm[:, None]
            error = np.linalg.norm(fitter, axis=1)
            assert_allclose(np.r_[result.error, result.local_error.ravel()], error, rtol=1e-3)
            miss = np.r_[result.shared, result.local.ravel()] - fitter @ measured.ravel()
            assert_allclose(miss / error, 0, atol=1e-2)
            assert is_covariance(result.cov) and is_covariance(result.local_cov).all()
            answered += 1
    assert answered > 20
