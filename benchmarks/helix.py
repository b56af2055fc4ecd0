"""The helix fit in CPU time: `python benchmarks/helix.py [OTHER]`.

OTHER is a folder with another version of the `trackkit` package. The two then take turns, each in
a fresh process, and each time is the best of all its turns.
"""

import os
import subprocess
import sys
import time
import timeit

import numpy as np

import trackkit as tk

TRACKS, SINGLES, TURNS = 5000, 20, 4


def measure() -> tuple[float, float, float]:
    """Seconds per track, alone and in a batch, and the mean chi-square. pT is 0.7 to 10 GeV."""
    radii = np.linspace(40, 800, 10)
    rng = np.random.default_rng(1)
    barrel = tk.helix.cylinders(radii, 2.0, 0.02, thickness=0.01, material=tk.helix.SILICON)
    z, phi, dip = rng.uniform(-1, 1, (3, TRACKS)) * [[30], [np.pi], [1]]
    kappa = rng.choice([-1, 1], TRACKS) / np.geomspace(0.7, 10, TRACKS)
    hits = tk.helix.simulate(barrel, np.c_[z, phi, phi, dip, rng.permutation(kappa)], seed=1).hits
    fit = tk.helix.fit(barrel, hits)
    assert fit.ok.all()

    def best(some: np.ndarray, repeat: int) -> float:
        timer = timeit.Timer(lambda: tk.helix.fit(barrel, some), timer=time.process_time)
        return min(timer.repeat(repeat, number=1))

    alone = np.mean([best(track, 3) for track in hits[:SINGLES]])
    return float(alone), best(hits, 2) / TRACKS, float(fit.chi2.mean())


def in_a_process(folder: str) -> list[float]:
    command = [sys.executable, __file__, "--turn"]
    where = os.environ | {"PYTHONPATH": folder}
    return [float(word) for word in subprocess.check_output(command, env=where).split()]


if __name__ == "__main__" and sys.argv[1:] == ["--turn"]:
    print(*measure())
elif __name__ == "__main__":
    folders = ["", *sys.argv[1:2]]
    times = np.min([[in_a_process(folder) for folder in folders] for _ in range(TURNS)], axis=0)
    assert np.ptp(times[:, 2]) < 1e-3, "the versions disagree"
    for folder, (alone, batch, _) in zip(folders, times, strict=True):
        print(f"{folder or 'this version'}: one track {1e3 * alone:.2f} ms,", end=" ")
        print(f"{TRACKS:,} tracks {1e6 * batch:.1f} µs each")
    if len(times) > 1:
        print("times as fast: {:.2f} and {:.2f}".format(*times[1] / times[0]))
