"""Lesson 14 on a file that is nothing like its default."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from magnet import through_a_magnet
from oracles import ROOT

import trackkit as tk
from trackkit_lab.canvas import Canvas
from trackkit_lab.course import editions, running
from trackkit_lab.pictures.your_data import first_look

LESSON = ROOT / "notebooks" / "14-your-data.ipynb"


def run_on(path, closing):
    notebook = editions.source(LESSON)
    for cell in notebook.cells:
        cell.source = cell.source.replace('"data/telescope_uncut.csv"', repr(str(path)))
    run = running.run(notebook, LESSON, closing)
    assert run.problems == []
    return run.report


@pytest.mark.slow
def test_the_lesson_finds_the_truth_behind_a_students_file(tmp_path):
    """Seven uneven, shifted strip planes that miss hits, saved by a German spreadsheet."""
    rng, tracks = np.random.default_rng(1), 1000
    z = np.array([-200.0, -120, 0, 60, 250, 400, 480])
    shifts = np.array([0, 0.3, -0.5, 0.2, 0.8, -0.1, 0])
    slopes = np.cumsum(rng.normal(0, 5e-4, (tracks, 6)), axis=1) + rng.normal(0, 0.01, (tracks, 1))
    x = np.cumsum(np.c_[rng.normal(0, 5, tracks), slopes * np.diff(z)], axis=1)
    x += rng.normal(0, 0.03, x.shape) - shifts
    seen = rng.permutation(np.argwhere(rng.random(x.shape) < 0.85))
    rows = [f"{1e3 * x[i, k]:.1f};T{i};{z[k] / 10}".replace(".", ",") for i, k in seen]
    path = tmp_path / "strips.csv"
    path.write_bytes("\r\n".join(["Meßreihe 3", "X (µm);Track;Z (cm)", *rows]).encode("cp1252"))

    closing = (
        "[calibration.sigma['x'], calibration.scatter['x'], calibration.alignment.dx.tolist(), "
        "verify.problems(True)]"
    )
    sigma, scatter, dx, problems = run_on(path, closing)
    # The steps quote the numbers of the course's telescope.
    assert [problem for _, problem in problems if " quotes " not in problem] == []
    assert (sigma, scatter) == pytest.approx((0.03, 5e-4), rel=0.08)
    assert dx == pytest.approx(shifts, abs=0.015)


@pytest.mark.slow
def test_the_lesson_finds_the_widths_of_tracks_from_a_magnet(tmp_path):
    """Both charges from 2 to 20 GeV, bent in y, in shifted and turned planes; a wide table."""
    rng, z = np.random.default_rng(2), np.array([0.0, 90, 210, 330, 480, 570, 700])
    p = rng.choice([-1, 1], 1000) * 2 * 10 ** rng.random(1000)
    poses = np.pad(rng.normal(size=(5, 6)) * [0.2, 0.2, 0, 0, 0, 3e-3], [(1, 1), (0, 0)])
    x, y = through_a_magnet(rng, z, poses, 0.8 / p, 0.01, 6e-4 / np.abs(p)[:, None], "y")
    header = ",".join(["track", *(f"{name}_{k}" for name in "zxy" for k in range(7))])
    path = tmp_path / "magnet.csv.gz"
    np.savetxt(path, np.c_[range(1000), z + 0 * x, x, y], "%.9g", ",", header=header, comments="")

    closing = (
        "[bends, calibration.sigma, calibration.scatter, "
        "[mode.name for mode in calibration.alignment.weak_modes]]"
    )
    bends, sigma, scatter, modes = run_on(path, closing)
    assert bends == "y" and "sagitta in y" in modes
    assert list(sigma.values()) == pytest.approx([0.01] * 2, rel=0.06)
    assert list(scatter.values()) == pytest.approx([6e-4 / np.median(np.abs(p))] * 2, rel=0.08)


@pytest.mark.slow
def test_the_analysis_works_away_from_its_notebook_and_on_three_planes(
    tmp_path, monkeypatch, capsys
):
    module, path = tmp_path / "analysis.py", tmp_path / "three.csv"
    z = np.array([0.0, 100, 200])
    x = tk.simulate(tk.line(z, 0.01, 1e-4), [0, 0], tracks=300, seed=1).hits - [0, 0.2, 0]
    rows = np.c_[np.repeat(range(300), 3), np.tile(z, 300), x.ravel()]
    np.savetxt(path, rows, "%.9g", ",", header="track,z,x", comments="")
    run_on(path, f"take_away({str(module)!r})")

    monkeypatch.chdir(tmp_path)
    calibration = runpy.run_path(str(module))["analyse"](path)
    assert calibration.alignment.dx == pytest.approx([0, 0.2, 0], abs=0.003)
    assert tk.read_hits("fitted-tracks.csv").tracks == 300
    printed = capsys.readouterr().out
    assert "trust neither" in printed and "nan" not in printed


def test_both_ways_to_plan_a_beam_test_agree_with_dense_least_squares():
    """The reference values count the air, and take the logarithm of all the matter."""
    names = {"np": np, "tk": tk, "ELECTRON": tk.physics.ELECTRON}
    for cell in editions.source(LESSON).cells:
        if "def pointing_error(" in cell.source or "def plan(" in cell.source:
            exec(cell.source.replace("exercise_4.check(pointing_error)", ""), names)
    for gap, device, momentum, expected in [
        (20, 0.001, 5, 1.94),
        (150, 0.01, 5, 8.41),
        (150, 0.03, 2, 20.63),
    ]:
        thickness = np.insert(np.full(6, 0.055 / 93.7 + 0.05 / 285.6), 3, device)
        by_hand = names["pointing_error"](gap * np.arange(7.0), thickness, 3, 3.24e-3, momentum)
        assert 1e3 * by_hand == pytest.approx(expected, rel=0.005)
        assert names["plan"](gap, device, momentum) == pytest.approx(expected, rel=0.005)


def test_the_first_look_keeps_its_frame_unless_a_view_needs_magnifying():
    hits = tk.read_hits(LESSON.parent / "data" / "telescope_uncut.csv")
    canvas = Canvas(first_look)
    for axis in "xy":
        for centred in (False, True):
            canvas.render({"hits": hits, "plane": 3, "axis": axis, "centred": centred})
    assert canvas.frames_painted == 1

    shifted = replace(hits, x=hits.x + np.array([0, 2, -3, 1, 0, 0]))
    canvas.render({"hits": shifted, "plane": 3, "axis": "x", "centred": True})
    assert np.ptp(canvas.figure.axes[1].get_ylim()) < 300  # µm, though the planes are mm off
