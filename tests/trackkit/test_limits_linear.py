"""A linear fit that would end in MemoryError, or run for days, is refused before any work."""

import tracemalloc

import numpy as np
import pytest

import trackkit as tk
from trackkit.core import checks
from trackkit.mixtures import Mixture, Noise

Z = 10.0 * np.arange(20)
LINE = tk.line(Z, 0.1, 1e-3)
TAILS = [(0.9, 1), (0.1, 5)]


def many(*shape):
    """An array of ones that takes no memory."""
    return np.broadcast_to(1.0, shape)


def long_line(planes):
    return tk.line(np.arange(planes), 0.1, 1e-3)


def wide(dim, steps=3):
    return tk.state_space(*[np.eye(dim)] * 4, steps)


def mixture(components, *tracks):
    weights = np.full((*tracks, components), 1 / components)
    return Mixture.from_cov(weights, many(*weights.shape, 1), many(*weights.shape, 1, 1))


def no_model(shared, local):
    raise AssertionError("The model was called.")


TOO_LARGE = {
    "flea": lambda: tk.flea(10**10, 1.0, 1.0),
    "line": lambda: tk.line(range(10**8), 1.0, 1.0),
    "parabola": lambda: tk.parabola(Z, many(10**9, 20), 1.0),
    "Model": lambda: tk.Model([0], tuple(map(str, range(5000))), 1, 1, 1, 1, 1),
    "state_space steps": lambda: tk.state_space(1, 1, 1, 1, steps=10**9),
    "state_space dim": lambda: wide(300),
    "state_space both": lambda: wide(100, steps=10**5),
    "simulate": lambda: tk.simulate(LINE, [0, 0], tracks=10**9),
    "fit": lambda: tk.fit(LINE, many(10**7, 20)),
    "fit global": lambda: tk.fit(long_line(1000), many(1000, 1000), "global"),
    "fit kinks": lambda: tk.fit(long_line(4000), many(4000), "kinks"),
    "fit broken-lines": lambda: tk.fit(wide(50), many(3, 50), "broken-lines"),
    "forward": lambda: tk.forward(LINE, many(10**6, 20)),
    "backward": lambda: tk.backward(LINE, many(10**6, 20)),
    "residuals": lambda: tk.residuals(LINE, many(10**6, 20)),
    "log_likelihood": lambda: tk.log_likelihood(LINE, many(10**7, 20)),
    "gain_filter": lambda: tk.gain_filter(LINE, many(10**6, 20), [0, 0], np.eye(2)),
    "Gaussian.unknown": lambda: tk.Gaussian.unknown(10**6),
    "Gaussian.from_cov": lambda: tk.Gaussian.from_cov(many(10**4), many(10**4, 10**4)),
    "Gaussian.measure": lambda: tk.Gaussian.unknown(2).measure(many(10**5, 1, 1), many(10**5)),
    "Gaussian.measure cov": lambda: tk.Gaussian.unknown(2).measure(
        many(9000), cov=many(9000, 9000)
    ),
    "Gaussian.scatter": lambda: tk.Gaussian([[1]], many(10**5, 1, 1)).scatter(many(10**5, 1)),
    "Gaussian product": lambda: (
        tk.Gaussian([[1]], many(10**5, 1, 1)) * tk.Gaussian([[1]], many(10**5, 1))
    ),
    "broken_lines.fit": lambda: tk.broken_lines.fit(LINE, many(200_000, 20)),
    "diagonalise": lambda: tk.broken_lines.diagonalise(many(9000), many(9000, 9000), many(9000, 1)),
    "projection": lambda: tk.broken_lines.projection(many(30_000, 1, 3), many(30_000, 2, 3)),
    "scan": lambda: tk.breakpoints.scan(LINE, many(10**6, 20), "II"),
    "search": lambda: tk.breakpoints.search(LINE, many(200_000, 20), "II", threshold=9),
    "search most": lambda: tk.breakpoints.search(LINE, Z, "II", threshold=9, most=10**10),
    "two_body": lambda: tk.breakpoints.two_body(many(10**5, 1), many(10**5)),
    "efficiency": lambda: tk.breakpoints.efficiency(many(10**10), many(10)),
    "likelihood_ratio": lambda: tk.breakpoints.likelihood_ratio(many(10**10, 2), many(10, 2)),
    "pion_table": lambda: tk.breakpoints.pion_table(10**7),
    "pion_table planes": lambda: tk.breakpoints.pion_table(planes=10**6),
    "mixtures.fit": lambda: tk.mixtures.fit(LINE, many(3000, 20), TAILS, TAILS, components=200),
    "mixtures.fit planes": lambda: tk.mixtures.fit(long_line(20_000), many(20_000), TAILS),
    "mixtures.fit merge": lambda: tk.mixtures.fit(LINE, Z, [(0.2, 1)] * 5, components=700),
    "mixtures.simulate": lambda: tk.mixtures.simulate(LINE, [0, 0], TAILS, tracks=10**9),
    "simulate_electrons": lambda: tk.mixtures.simulate_electrons(Z, 0.1, 0.01, 1, 2, 10**9),
    "fit_electrons": lambda: tk.mixtures.fit_electrons(Z, many(1000, 20), 0.1, 0.01, 2, 300),
    "fit_electrons merge": lambda: tk.mixtures.fit_electrons(Z, Z, 0.1, 0.01, 2, 10**6),
    "Mixture.unknown": lambda: Mixture.unknown(10**6),
    "Mixture.measure": lambda: mixture(1000).measure(many(10**6), Noise(1.0, TAILS)),
    "Mixture.scatter": lambda: mixture(1000).scatter(Noise(many(10**6, 1), TAILS)),
    "Mixture product": lambda: mixture(500, 200) * mixture(500),
    "Mixture.reduce": lambda: mixture(2000, 70).reduce(4),
    "Mixture.mode": lambda: mixture(20_000).mode(),
    "Mixture.density": lambda: mixture(20_000).density(many(10**5)),
    "nested.fit": lambda: tk.nested.fit(no_model, many(10**6, 100), 1, [0], no_model),
    "nested.fit shared": lambda: tk.nested.fit(no_model, many(5, 5), 1, many(10**5), many(5, 1)),
    "nested.fit local": lambda: tk.nested.fit(no_model, many(5, 5), 1, [0], many(5, 10**5)),
    "Pulses": lambda: tk.nested.Pulses(np.arange(10**4))([1, 2], many(10**6, 2)),
    "Pulses.guess": lambda: tk.nested.Pulses(np.arange(10**5)).guess(many(1, 10**5), [1, 2]),
    "Showers": lambda: tk.nested.Showers(many(10**4, 2))([1, 2], many(10**6, 3)),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_job_beyond_its_limit_is_refused_before_it_takes_memory(name):
    for subject in ("broken_lines", "breakpoints", "nested"):
        getattr(tk, subject)  # an import is no work
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"expected at most [\d,]+ .*, got [\d,]+\."):
            TOO_LARGE[name]()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 30e6


def test_the_full_covariance_of_a_very_long_broken_line_is_refused():
    track = tk.broken_lines.fit(long_line(9000), np.zeros(9000))
    for full in (track.full_cov, track.full_matrix):
        with pytest.raises(ValueError, match="Even one would need 3 GB"):
            full()


def test_a_limit_is_itself_allowed():
    checks.at_most("tracks", 5000, 5000, "tracks")
    with pytest.raises(
        ValueError, match=r"^n: expected at most 5,000 tracks, got 5,001\. Split\.$"
    ):
        checks.at_most("n", 5001, 5000, "tracks", "Split.")


@pytest.mark.parametrize("method", ["kalman", "global", "kinks"])
def test_a_kick_that_rounding_would_ruin_has_its_own_type(method):
    with pytest.raises(checks.KickTooWide):
        tk.fit(tk.line(Z, 1e-9, 1e3), Z, method)
