"""The four methods of `tk.fit`, and the alignment: `python benchmarks/methods.py`.

Times are of the CPU, so set OPENBLAS_NUM_THREADS=1. A row stops if the methods' answers differ.
"""

import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from fits import peak_bytes

import trackkit as tk

LINEAR = ("kalman", "broken-lines")  # in the number of planes
METHODS = (*LINEAR, "kinks", "global")
MOST_DENSE = 1000  # planes, for the last two methods


def cpu(work: Callable[[], Any], repeat: int = 1) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def with_holes(hits: Any, seed: int) -> Any:
    return np.where(np.random.default_rng(seed).random(hits.shape) < 0.1, np.nan, hits)


def race(label: str, model: tk.Model, hits: Any) -> None:
    kalman = tk.fit(model, hits)
    cells = []
    for method in LINEAR if model.planes > MOST_DENSE else METHODS:
        work = partial(tk.fit, model, hits, method)
        assert np.abs((work().state - kalman.state) / kalman.error).max() < 1e-6
        cells.append(f"{1e3 * cpu(work, 2):14.1f}")
    print(f"{label:24}", *cells, flush=True)


def methods() -> None:
    print(f"{'planes (times in ms)':24}", *(f"{method:>14}" for method in METHODS))
    peaks = []
    for planes in (10, 100, 1000, 10_000):
        model = tk.parabola(10.0 * np.arange(planes), 0.05, 1e-4)
        hits = tk.simulate(model, [0, 0, 1e-8], seed=1).hits
        race(str(planes), model, hits)
        peaks.append(f"{peak_bytes(partial(tk.broken_lines.fit, model, hits)) / 1e6:.1f}")
    model = tk.line(10.0 * np.arange(20), 0.05, 1e-4)
    hits = tk.simulate(model, [0, 0], 10_000, seed=1).hits
    race("20, for 10,000 tracks", model, with_holes(hits, 1))
    print("peak memory of one broken line (MB):", *peaks)


def alignment() -> None:
    z = 150.0 * np.arange(6)
    rng = np.random.default_rng(1)
    start = rng.normal(0, [3.0, 5e-4], (200_000, 2))
    x, y = np.split(tk.simulate(tk.line(z, 0.004, 1e-4), start, seed=rng).hits, 2)
    hits = tk.Hits(z, x + rng.normal(0, 0.1, 6), y + rng.normal(0, 0.1, 6))
    holed = tk.Hits(z, with_holes(hits.x, 2), with_holes(hits.y, 2))
    align = partial(tk.alignment.align, sigma=0.004, scatter=1e-4, fixed=(0, 5))
    peak = peak_bytes(lambda: align(hits)) / 1e6
    print(f"align 100,000 tracks: {cpu(lambda: align(hits)):.1f} s, peak {peak:.0f} MB")
    print(f"with 10 % missing: {cpu(lambda: align(holed)):.1f} s")
    print(f"with min_prob=0.001: {cpu(lambda: align(hits, min_prob=0.001)):.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.bin")
        few = hits.select(np.arange(hits.tracks) < 10_000)
        took = cpu(lambda: tk.alignment.write_mille(path, few, 0.004, 1e-4, fixed=(0, 5)))
        print(f"write 10,000 tracks: {took:.1f} s, {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    methods()
    alignment()
