"""Whole events beside ACTS: `python benchmarks/events.py [--acts QUIET BUSY | --measure SCRIPT]`.

Scores and times `tk.finding.reconstruct` on the two samples in notebooks/data. Times are CPU times.
With --measure the two programs take turns, and each time is the best of its turns.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import trackkit as tk

DATA = Path(__file__).parents[1] / "notebooks" / "data"
SAMPLES = {"quiet": ("100", "1", "11"), "busy": ("3", "20", "12")}  # events, collisions, seed
DECAYS = {310: ("K0", tk.physics.PION, 0.497611), 443: ("J/psi", tk.physics.MUON, 3.0969)}
FIELD = 2.0
TURNS = 3
BARREL = tk.helix.cylinders(  # with no material: the samples show no mean loss of energy
    [32.3, 72.1, 116.1, 172.1, 260.3, 360.2, 500.1, 660.1, 820.0, 1020.2],
    FIELD,
    np.repeat([[0.0144, 0.0144], [0.346, 0.0231], [3.118, 0.0346]], [4, 4, 2], axis=0),
    thickness=np.repeat([0.017, 0.024, 0.030], [4, 4, 2]),
)


def physics(name: str) -> None:
    """Print the score, and the pulls of tracks, vertices and masses, grouped by the truth."""
    table = np.genfromtxt(DATA / f"{name}_particles.csv.gz", delimiter=",", names=True)
    counts, tracks, vertices = np.zeros(5, dtype=int), [], []
    masses: dict[int, list[tuple[float, float]]] = {parent: [] for parent in DECAYS}
    for event in tk.read_events(DATA / f"{name}_hits.csv.gz"):
        found = tk.finding.reconstruct(BARREL, event.points, event.layer)
        made = np.sort(table[table["event"] == event.number], order="particle")
        hard = made["particle"][np.hypot(made["px"], made["py"]) >= 0.6]
        wanted = [i for i in hard if len(set(event.layer[event.particle == i])) >= 8]
        score = tk.finding.match(found.index, event.particle, wanted)
        real = score.particle >= 0
        counts += score.found.sum(), len(wanted), len(found), np.sum(~real), score.clones

        true = made[made["particle"].searchsorted(score.particle[real])]
        perigees, covs = found.perigees[real], found.covs[real]
        origin = np.c_[true["vx"], true["vy"], true["vz"]]
        pt, phi = np.hypot(true["px"], true["py"]), np.arctan2(true["py"], true["px"])
        momenta = np.c_[phi, np.arctan2(pt, true["pz"]), true["q"] / np.hypot(pt, true["pz"])]
        miss = perigees - [
            tk.vertex.perigee(v, p, FIELD) for v, p in zip(origin, momenta, strict=True)
        ]
        miss[:, 2] = np.angle(np.exp(1j * miss[:, 2]))
        tracks.extend(miss / np.sqrt(covs.diagonal(axis1=1, axis2=2)))
        for collision in np.unique(true["collision"]):
            own = (true["collision"] == collision) & (true["parent"] != 310)
            vertex = tk.vertex.fit(perigees[own], covs[own], FIELD)
            vertices.append((vertex.position - origin[own][0]) / vertex.error)
        for parent, (_, daughter, _) in DECAYS.items():
            if np.sum(pair := true["parent"] == parent) == 2:
                vertex = tk.vertex.fit(perigees[pair], covs[pair], FIELD)
                masses[parent].append(tk.constraints.invariant_mass(vertex, [daughter] * 2))

    print("  found {} of {}, in {} tracks, with {} fakes and {} clones".format(*counts))
    for label, pulls in (("perigee", np.array(tracks)), ("primary vertex", np.array(vertices))):
        means, widths = pulls.mean(axis=0).round(2), pulls.std(axis=0).round(2)
        print(f"  {len(pulls)} {label} pulls: means {means}, widths {widths}")
    for parent, (label, _, known) in DECAYS.items():
        mass, error = 1e3 * np.transpose(masses[parent])
        mean, weight = np.average(mass, weights=error**-2, returned=True)
        print(f"  {len(mass)} {label}: {mean:.1f} ± {weight**-0.5:.1f} MeV, for {1e3 * known:.1f}")


def our_time(name: str) -> tuple[float, float]:
    """The time (ms) for an event, and how much of it is the final fit."""
    whole = fit = 0.0
    events = tk.read_events(DATA / f"{name}_hits.csv.gz")
    for event in events:
        start = time.process_time()
        found = tk.finding.reconstruct(BARREL, event.points, event.layer)
        whole += time.process_time() - start
        hits = tk.finding.resolve(found.candidates).hits
        start = time.process_time()
        tk.helix.fit_points(BARREL, hits)
        fit += time.process_time() - start
    return 1e3 * whole / len(events), 1e3 * fit / len(events)


def memory(name: str) -> float:
    """The peak of allocated memory (MB) in the first event."""
    event = tk.read_events(DATA / f"{name}_hits.csv.gz")[0]
    tracemalloc.start()
    tk.finding.reconstruct(BARREL, event.points, event.layer)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def acts_time(script: Path, name: str) -> float:
    """ACTS's time (ms) for an event, from the script that made the samples.

    That prints wall time, which is scaled by the share of a core that the script got.
    """
    before = os.times()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(script.resolve()), name, *SAMPLES[name]]
        printed = subprocess.check_output(command, cwd=folder, text=True)
    _, _, user, system, wall = np.subtract(os.times(), before)
    share = min((user + system) / wall, 1.0)
    return share * float(re.findall(r"ACTS takes ([\d.]+) ms", printed)[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--acts", nargs=2, type=float, metavar="MS", help="its times on this machine"
    )
    source.add_argument(
        "--measure", type=Path, metavar="SCRIPT", help="the samples' make_events.py"
    )
    options = parser.parse_args()
    if options.measure and not find_spec("acts"):
        parser.error("--measure needs ACTS: pip install pyacts pandas")
    for name, given in zip(SAMPLES, options.acts or (None, None), strict=True):
        print(name)
        physics(name)
        ours = []
        theirs = [] if given is None else [given]
        for _ in range(TURNS):
            ours.append(our_time(name))
            if options.measure:
                theirs.append(acts_time(options.measure, name))
        whole, fit = min(ours)
        print(f"  an event takes {whole:.1f} ms, of which the final fit {fit:.1f} ms")
        print(f"  and {memory(name):.1f} MB")
        if theirs:
            print(
                f"  ACTS takes {min(theirs):.1f} ms: ours is {whole / min(theirs):.2f} times that"
            )
