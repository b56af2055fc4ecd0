"""The fitters beside their peers, in one run: `python benchmarks/fits.py`.

Times are of the CPU, so set OPENBLAS_NUM_THREADS=1. The first rows each come from a fresh process,
and include `tk.line`. In the others, rivals take turns and each time is the best of several. A
comparison stops if the answers differ.
"""

import subprocess
import sys
import time
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import simdkalman
from filterpy.kalman import KalmanFilter

import trackkit as tk

PLANES = 20
TRACKS = 10_000
GAP = 50.0  # mm
SIGMA = 0.02  # mm
SCATTER = 1e-4  # rad
SEED_WIDTH = 1e3  # the peers need a seed covariance: this many times the final errors


def seconds(work: Callable[[], Any], repeat: int = 9) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def in_turn(first: Callable[[], Any], second: Callable[[], Any], rounds: int) -> Any:
    """The best time of each. Taking turns gives both the same share of a machine's bad moments."""
    return np.min([[seconds(first, 2), seconds(second, 2)] for _ in range(rounds)], axis=0)


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def lines(tracks: int, planes: int = PLANES, own_errors: bool = True) -> tuple[tk.Model, Any]:
    """A model, and hits in the row-major order that a user's array has."""
    scale = np.random.default_rng(0).uniform(0.5, 1.5, (tracks, 1)) if own_errors else 1.0
    model = tk.line(GAP * np.arange(planes), SIGMA * scale * np.ones(planes), SCATTER)
    return model, np.ascontiguousarray(tk.simulate(model, [0, 0], tracks, seed=1).hits)


def five_dimensions() -> tuple[tk.Model, Any]:
    """A parabola in one view and a line in the other, with errors of its own for each track."""
    bent = tk.parabola([0, GAP], 1, 0).transport[0]
    flight = np.eye(5)
    flight[:3, :3] = bent
    flight[3:, 3:] = bent[:2, :2]
    scale = np.random.default_rng(0).uniform(0.5, 1.5, (TRACKS, 1, 1))
    model = tk.Model(
        z=GAP * np.arange(PLANES),
        names=("y", "dy", "curvature", "x", "dx"),
        projection=np.tile(np.eye(5)[[0, 3]], (PLANES, 1, 1)),
        sigma=SIGMA * scale * np.ones((PLANES, 2)),
        kicks=np.tile(SCATTER * np.eye(5)[[1, 4]], (PLANES, 1, 1)),
        transport=np.tile(flight, (PLANES - 1, 1, 1)),
        shift=np.zeros((PLANES - 1, 5)),
    )
    return model, np.ascontiguousarray(tk.simulate(model, np.zeros(5), seed=1).hits)


def textbook(model: tk.Model) -> tuple[Any, Any, Any, Any]:
    """Transition, process noise, observation matrix and observation noise of an even model."""
    kicks = model.transport[0] @ model.kicks[0].T
    noise = model.sigma[..., 0, :, None] ** 2 * np.eye(model.coordinates)
    return model.transport[0], kicks @ kicks.T, model.projection[0], noise


def by_simdkalman(model: tk.Model, hits: Any, seed: Any) -> tuple[Any, Any]:
    peer = simdkalman.KalmanFilter(*textbook(model))
    result = peer.smooth(hits, np.zeros(model.dim), seed, observations=False).states
    return result.mean, result.cov


def by_filterpy(model: tk.Model, hits: Any, seed: Any) -> tuple[Any, Any]:
    peer = KalmanFilter(model.dim, 1)
    peer.F, peer.Q, peer.H, noise = textbook(model)
    results = []
    for k, track in enumerate(np.atleast_2d(hits)):
        peer.x = np.zeros(model.dim)
        peer.P = seed
        peer.R = noise[k] if noise.ndim == 3 else noise
        results.append(peer.rts_smoother(*peer.batch_filter(track)[:2])[:2])
    return np.array([state for state, _ in results]), np.array([cov for _, cov in results])


def report(work: str, ours: float, peer: str, theirs: float, goal: float) -> None:
    times = f"{1e3 * ours:8.2f} ms, {peer} {1e3 * theirs:9.2f} ms"
    print(f"{work:34} {times:42} {theirs / ours:6.2f} times (goal {goal:g})", flush=True)


def compare(work: str, problem: tuple[tk.Model, Any], peer: Any, goal: float, repeat: int) -> None:
    fit = tk.fit(*problem)
    seed = np.diag((SEED_WIDTH * fit.error.reshape(-1, len(fit.names))[0]) ** 2)
    state, cov = peer(*problem, seed)
    assert np.abs((state - fit.state) / fit.error).max() < 1e-3
    assert np.abs((cov - fit.cov) / (fit.error[..., None] * fit.error[..., None, :])).max() < 1e-3
    ours, theirs = in_turn(lambda: tk.fit(*problem), lambda: peer(*problem, seed), repeat)
    report(work, ours, peer.__name__.removeprefix("by_"), theirs, goal)


def from_scratch() -> None:
    """Errors and hits in, states and covariances out: the first call, and the median of five."""
    rng = np.random.default_rng(0)
    z = GAP * np.arange(PLANES)
    sigma = SIGMA * rng.uniform(0.5, 1.5, (TRACKS, 1)) * np.ones(PLANES)
    hits = sigma * rng.standard_normal(sigma.shape)
    F, Q, H, _ = textbook(tk.line(z, SIGMA, SCATTER))
    seed = np.diag([SIGMA, SCATTER]) ** 2 * SEED_WIDTH**2

    def ours() -> None:
        tk.fit(tk.line(z, sigma, SCATTER), hits)

    def theirs() -> None:
        peer = simdkalman.KalmanFilter(F, Q, H, sigma[:, :1, None] ** 2)
        peer.smooth(hits, np.zeros(2), seed, observations=False)

    mine, peers = np.transpose([(seconds(ours, 1), seconds(theirs, 1)) for _ in range(5)])
    report("fresh process, first call", mine[0], "simdkalman", peers[0], 10)
    report("fresh process, median of 5", np.median(mine), "simdkalman", np.median(peers), 10)


def scaling(what: str, small: Callable[[], Any], large: Callable[[], Any]) -> None:
    short, long = in_turn(small, large, 10)
    slower = long / short
    memory = peak_bytes(large) / peak_bytes(small)
    print(f"{what:34} {slower:5.1f} times the time, {memory:4.1f} the memory (goal 12)", flush=True)


def fitting(tracks: int, planes: int) -> Callable[[], Any]:
    problem = lines(tracks, planes)
    return lambda: tk.fit(*problem)


def million() -> None:
    model, hits = lines(10**6)
    size = hits.nbytes * (1 + model.dim + model.dim**2)
    peak = hits.nbytes + model.sigma.nbytes + peak_bytes(lambda: tk.fit(model, hits))
    print(f"{'a million lines':34} peak memory {peak / size:.2f} times hits and results (goal 2)")


if __name__ == "__main__":
    if sys.argv[1:] == ["fresh"]:
        from_scratch()
        sys.exit()
    for _ in range(3):
        subprocess.run([sys.executable, __file__, "fresh"], check=True)
    compare("10,000 lines, own errors", lines(TRACKS), by_simdkalman, 10, 10)
    compare("10,000 lines, own errors", lines(TRACKS), by_filterpy, 200, 1)
    compare("10,000 lines, shared errors", lines(TRACKS, own_errors=False), by_simdkalman, 30, 10)
    compare("10,000 tracks, five dimensions", five_dimensions(), by_simdkalman, 3, 3)
    model, hits = lines(1, own_errors=False)
    compare("one line", (model, hits[0]), by_filterpy, 1, 300)
    scaling("200 planes for 20", fitting(TRACKS, 20), fitting(TRACKS, 200))
    scaling("100,000 tracks for 10,000", fitting(TRACKS, 20), fitting(10 * TRACKS, 20))
    million()
