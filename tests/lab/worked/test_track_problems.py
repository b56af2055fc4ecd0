"""The problems of lessons 03 to 05 pass methods unlike their solutions, and refuse weak ones."""

import numpy as np
import pytest

import trackkit as tk
import trackkit_lab as lab
from trackkit_lab.course import lessons


def set_up(number):
    """The names that the cell of this lesson's problem defines."""
    (path,) = (path for path in lessons.find() if path.name.startswith(number))
    (cell,) = (cell for cell in lessons.read(path).cells if "lab.Problem(" in cell.source)
    names = {"np": np, "tk": tk, "lab": lab}
    exec(cell.source, names)
    return names


@pytest.mark.parametrize("seed", range(3))
def test_a_spectrometer_is_rated_as_the_library_fits_it(seed):
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.uniform(10, 300, 8))
    sigma = rng.choice([0.02, 0.15], 8)
    thickness = rng.choice([0.0005, 0.02], 8)
    momentum = 100 ** rng.random()
    fit = tk.fit(tk.parabola(z, sigma, tk.highland(momentum, thickness)), np.zeros(8))
    rated = set_up("03")["_resolution"](z, sigma, thickness, momentum, 1.5)
    assert rated == pytest.approx(fit.error[0, 2] / tk.curvature(momentum, 1.5))


def best_spectrometer(places):
    def design(momentum, field, length, catalogue, budget, goal):
        options = []
        for kind, (sigma, thickness, price) in catalogue.items():
            for n in (3, budget // price):
                z = places(n, length)
                model = tk.parabola(z, sigma, tk.highland(momentum, thickness))
                options.append((tk.fit(model, np.zeros(n)).error[0, 2], list(z), [kind] * n))
        return min(options)[1:]

    return design


def test_three_equal_groups_meet_the_goal_and_even_spacing_does_not():
    def groups(n, length):
        first, middle, last = (10.0 * np.arange(len(part)) for part in np.array_split(range(n), 3))
        return np.sort(np.r_[first, length / 2 + middle, length - last])

    problem = set_up("03")["problem"]
    assert problem.mark(best_spectrometer(groups)).kind == "good"
    evenly = best_spectrometer(lambda n, length: np.linspace(0, length, n))
    assert problem.mark(evenly).mistake == "goal not met"


def test_a_symmetric_tail_survives_the_chamber_and_a_calibrated_median_does_not():
    def symmetric(calibration, hits):
        away_from_tail = -np.sign(calibration.mean()) * calibration
        core = np.median(away_from_tail[away_from_tail > 0]) / 0.675
        far = calibration[np.abs(calibration) > 3 * core]
        share = len(far) / len(calibration)
        tails = [(1 - share, 1), (share, np.sqrt(np.mean(far**2)) / core)]
        fit = tk.mixtures.fit(tk.flea(7, core, 0.0), hits, hit_tails=tails, components=8)
        half = 1.645 * fit.error[:, 0, 0]
        return fit.state[:, 0, 0] - half, fit.state[:, 0, 0] + half

    def median(calibration, hits):
        resampled = np.random.default_rng(0).choice(calibration, (4000, 7))
        low, high = np.percentile(np.median(resampled, axis=1), [5, 95])
        return np.median(hits, axis=1) - high, np.median(hits, axis=1) - low

    def half_of_them_huge(calibration, hits):
        low, high = symmetric(calibration, hits)
        widening = np.where(np.arange(len(hits)) < 149, 1000.0, -0.2 * (high - low))
        return low - widening, high + widening

    problem = set_up("04")["problem"]
    assert problem.mark(half_of_them_huge).mistake == "short ones fail"
    assert problem.mark(symmetric).kind == "good"
    assert problem.mark(median).mistake == "too long"


def test_the_finder_finds_the_decay_and_one_fit_of_all_tracks_does_not():
    def finder(perigees, cov):
        vertices = tk.vertex.find(perigees, cov, field=2.0).vertices
        off_beam = [vertex for vertex in vertices if np.hypot(*vertex.position[:2]) > 1]
        return max(off_beam, key=lambda vertex: vertex.ndf).position

    def all_together(perigees, cov):
        return tk.vertex.fit(perigees, cov, field=2.0).position

    problem = set_up("05")["problem"]
    assert problem.mark(finder).kind == "good"
    assert problem.mark(all_together).kind == "bad"
