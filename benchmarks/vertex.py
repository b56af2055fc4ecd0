"""The vertex fit beside a general minimiser, in one run: `python benchmarks/vertex.py`.

Each time is the best of several. A comparison stops if the answers differ.

`scipy.optimize.least_squares` gets the same chi-square, with the residuals of all tracks in one
vectorised call, and starts from the origin and the measured momenta. It runs three ways: as most
people call it, with finite differences; with the library's analytic derivatives; and with those
in a sparse matrix. Of its methods "trf" and "lm" (dense only), the quicker counts. Only
`tk.vertex.fit` is charged for checking its input, finding a start and giving a covariance.

`tk.vertex.find` is timed on three kinds of event, each with 300 tracks and with 3,000.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from fits import in_turn, report, scaling, seconds
from scipy.optimize import least_squares
from scipy.sparse import csr_array

import trackkit as tk
from trackkit.core.angles import wrap
from trackkit.core.helix import perigee_of
from trackkit.physics import BENDING

FIELD, ERRORS = 2.0, np.array([0.03, 0.05, 5e-4, 5e-4, 5e-3])


def event(n: int) -> tuple[Any, Any]:
    """Measured perigees from one vertex, each with a full covariance of its own."""
    rng = np.random.default_rng(2)
    momenta = rng.uniform([-np.pi, 0.5, 0.1], [np.pi, 2.6, 1], (n, 3))
    momenta[::2, 2] *= -1
    roots = ERRORS[:, None] * (np.eye(5) + 0.15 * rng.normal(size=(n, 5, 5)))
    noise = (roots @ rng.normal(size=(n, 5, 1)))[..., 0]
    return tk.vertex.perigee([1, -2, 10], momenta, FIELD) + noise, roots @ roots.mT


def by_centres(position: Any, momenta: Any) -> Any:
    """Perigees from the circles' centres: quicker than the library, which adds derivatives."""
    phi, theta, q_over_p = momenta.T
    radius = -np.sin(theta) / (BENDING * FIELD * q_over_p)
    x, y = position[0] / radius - np.sin(phi), position[1] / radius + np.cos(phi)
    phi0 = np.arctan2(-x, y)
    z0 = position[2] - radius * wrap(phi - phi0) / np.tan(theta)
    return np.column_stack([radius * (np.hypot(x, y) - 1), z0, phi0, theta, q_over_p])


def by_least_squares(perigees: Any, covs: Any, derivatives: str, method: str) -> Any:
    """SciPy's result. Its unknowns are x, y, z and then each track's momentum."""
    n, whitener = len(perigees), np.linalg.inv(np.linalg.cholesky(covs))
    unknowns = np.c_[np.tile(np.arange(3), (n, 1)), np.arange(3, 3 + 3 * n).reshape(n, 3)]
    columns, row_starts = np.repeat(unknowns, 5, axis=0).ravel(), 6 * np.arange(5 * n + 1)

    def pulls(x: Any) -> Any:
        miss = by_centres(x[:3], x[3:].reshape(n, 3)) - perigees
        miss[:, 2] = wrap(miss[:, 2])
        return (whitener @ miss[..., None]).ravel()

    def sparse(x: Any) -> Any:
        blocks = whitener @ np.concatenate(
            perigee_of(x[:3], x[3:].reshape(n, 3), FIELD)[1:], axis=-1
        )
        return csr_array((blocks.ravel(), columns, row_starts))

    ways: dict[str, Any] = {
        "numerical": "2-point",
        "analytic": lambda x: sparse(x).toarray(),
        "sparse": sparse,
    }
    start = np.r_[0, 0, 0, perigees[:, 2:].ravel()]
    return least_squares(pulls, start, ways[derivatives], method=method, x_scale="jac")


def compare(n: int, derivatives: str) -> None:
    problem, times = event(n), []
    vertex = tk.vertex.fit(*problem, FIELD)
    for method in ("trf",) if derivatives == "sparse" else ("trf", "lm"):
        general = partial(by_least_squares, *problem, derivatives, method)
        peer = general()
        miss = np.r_[vertex.position, vertex.momenta.ravel()] - peer.x
        miss[3::3] = wrap(miss[3::3])
        assert vertex.converged and peer.success
        assert np.abs(miss / np.sqrt(vertex.full_cov().diagonal())).max() < 0.01
        assert abs(vertex.chi2 - 2 * peer.cost) < 0.01
        times.append(seconds(general))
    ours, theirs = seconds(fitting(n), 30), min(times)
    report(f"{n} tracks, {derivatives} derivatives", ours, "least_squares", theirs, 20)


def fitting(n: int) -> Callable[[], Any]:
    problem = event(n)
    return lambda: tk.vertex.fit(*problem, FIELD)


def collisions(n: int, size: int, displaced: float) -> Callable[[], Any]:
    """The search in ``n`` tracks, ``size`` to a collision. A share comes from decays into two."""
    rng = np.random.default_rng(3)
    pairs = int(displaced * n / 2)
    places = rng.normal(0, [0.015, 0.015, 50], (n // size, 3))
    origins = places[np.arange(n) % len(places)]
    momenta = rng.uniform([-np.pi, 0.5, 0.1], [np.pi, 2.6, 1], (n, 3))
    momenta[::2, 2] *= -1
    flights = rng.normal(0, 30, (pairs, 3))
    origins[: 2 * pairs] = np.repeat(origins[:pairs] + flights, 2, axis=0)
    azimuth = np.repeat(np.arctan2(flights[:, 1], flights[:, 0]), 2)
    momenta[: 2 * pairs, 0] = azimuth + rng.normal(0, 0.2, 2 * pairs)
    perigees = tk.vertex.perigee(origins, momenta, FIELD) + ERRORS * rng.normal(size=(n, 5))
    return lambda: tk.vertex.find(perigees, np.diag(ERRORS**2), FIELD)


def finding(what: str, small: Callable[[], Any], large: Callable[[], Any]) -> None:
    short, long = in_turn(small, large, 2)
    times = f"{short:5.2f} s, {long:5.2f} s"
    print(f"{'find, ' + what:34} {times}: {long / short:4.1f} times (goal 12)", flush=True)


if __name__ == "__main__":
    for way in ("numerical", "analytic", "sparse"):
        compare(100, way)
    scaling("1,000 tracks for 100", fitting(100), fitting(1000))
    scaling("10,000 tracks for 1,000", fitting(1000), fitting(10_000))
    finding("collisions of 15 tracks", collisions(300, 15, 0), collisions(3000, 15, 0))
    finding("and a tenth from decays", collisions(300, 15, 0.1), collisions(3000, 15, 0.1))
    finding("one collision", collisions(300, 300, 0), collisions(3000, 3000, 0))
