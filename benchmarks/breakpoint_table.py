"""Astier et al.'s table 1 on our own simulation: `python benchmarks/breakpoint_table.py`.

Six tests for a pion's decay at 10 % false alarms, and the resolution in the decay's position.
"""

import argparse
import sys
import time

import numpy as np

import trackkit as tk


def show_progress(fraction: float) -> None:
    bar = f"\r[{'#' * round(40 * fraction):<40}] {fraction:4.0%}"
    print(bar, end="\n" if fraction == 1 else "", file=sys.stderr, flush=True)


def resolution(miss: np.ndarray) -> str:
    """Median and 68 % half-width (mm), and the share within 100 mm: the tails are long."""
    miss = miss[~np.isnan(miss)]
    if not miss.size:
        return "0 | | |"
    width = np.quantile(np.abs(miss), 0.68)
    near = np.mean(np.abs(miss) < 100)
    return f"{miss.size} | {np.median(miss):.0f} | {width:.0f} | {100 * near:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=int, default=5000, help="in each of four samples")
    parser.add_argument("--momentum", type=float, nargs=2, default=(0.5, 6.0), help="range, GeV")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--planes", type=int, default=132, help="the most hits on a track")
    parser.add_argument("--veto", type=float, help="keep tracks whose mismatch is below this")
    parser.add_argument("--hard-scatters", type=float, default=0.0, help="fraction of tracks")
    given = parser.parse_args()
    try:
        table = tk.breakpoints.pion_table(**vars(given), progress=show_progress)
    except ValueError as refusal:
        parser.error(str(refusal))

    print("| Test | Efficiency (%) | Astier et al. (%) |\n|---|---|---|")
    rows = zip(table.tests, table.efficiency, table.error, table.paper, strict=True)
    for test, value, error, paper in rows:
        print(f"| {test} | {100 * value:.1f} ± {100 * error:.1f} | {100 * paper:.0f} |")

    print("\n| Placed by | Decays | Number | Median (mm) | 68 % within (mm) | Within 100 mm (%) |")
    print("|---|---|---|---|---|---|")
    for miss, name, test in zip(table.miss.T, ("mismatch", "F III"), (1, 5), strict=True):
        print(f"| {name} | all | {resolution(miss)} |")
        found = miss[table.passed[:, test]]
        print(f"| {name} | found by {table.tests[test]} | {resolution(found)} |")

    print(f"\nNo converged fit: {table.failed[0]} pions and {table.failed[1]} decays.")
    print(f"Vetoed: {table.vetoed[0]:.1%} of the pions and {table.vetoed[1]:.1%} of the decays.")
    print(f"CPU time: {time.process_time():.0f} s.")


if __name__ == "__main__":
    main()
