"""A page never takes the worked function for the student's, in any order of running cells."""

import json
import random
import subprocess
import sys

import pytest

import trackkit_lab as lab
from trackkit_lab import registry
from trackkit_lab.checks import display, loader, packing
from trackkit_lab.worked import flea as worked

SET_UP = """exercise = lab.Exercise(
    "Predict", reference=lambda x, V, jump: (x, V + jump**2), inputs=[(1.0, 2.0, 3.0)]
)"""
ANSWER = "def {}(x, V, jump):\n    calls.append(1)\n    return x, V + {}\nexercise.check(predict)"
RIGHT = ANSWER.format("predict", "jump**2")
WRONG = ANSWER.format("predict", "jump")
MISTYPED = ANSWER.format("Predict", "jump**2")
KIT = "kit = lab.Kit(worked, predict=exercise)"
PIECES = "predict = lab.pieces(worked, predict=exercise)"


@pytest.fixture
def run(monkeypatch):
    names = {"lab": lab, "worked": worked, "calls": []}
    monkeypatch.setattr(registry, "exercises", {})
    monkeypatch.setattr(registry, "pieces", {})

    def run(cell):
        monkeypatch.setattr(registry, "running_cell", cell)
        return loader.run(cell, names)

    return run


@pytest.mark.parametrize("seed", range(20))
def test_shuffled_reruns_never_mislead(run, seed):
    for cell in (SET_UP, WRONG, KIT):
        run(cell)
    last_answer = WRONG
    for cell in random.Random(seed).choices([SET_UP, RIGHT, WRONG, MISTYPED, KIT, PIECES], k=25):
        run(cell)
        last_answer = cell if cell in (RIGHT, WRONG, MISTYPED) else last_answer
        run("calls.clear()")
        assert run("kit.predict(1.0, 2.0, 3.0)") == (1, 11)
        passed = run("exercise.verdict.kind") == "good"
        assert passed == run("kit.is_own('predict')") == bool(run("calls"))
        assert passed == (last_answer == RIGHT)


def test_the_worked_function_is_neither_passed_nor_graded_nor_drawn(run):
    run(SET_UP)
    run("exercise.check(worked.predict)")
    assert "worked function" in run("exercise.verdict.text")
    with pytest.raises(AssertionError, match="worked function"):
        run("exercise.grade(worked.predict)")
    for source in (worked.predict, run("exercise"), None):
        assert lab.Panel(lambda ax, yours: str(yours(1, 2, 3)), yours=source).readout == "None"


def test_a_function_from_an_earlier_cell_may_be_checked_beside_its_helper(run):
    run(SET_UP)
    run("def predict(x, V, jump):\n    return x, V + square(jump)")
    run("def square(a):\n    return a * a\nexercise.check(predict)")
    assert run("exercise.verdict.kind") == "good"


def test_the_course_summary_shows_what_other_kernels_have_checked(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TRACKKIT_PROGRESS", str(tmp_path / ".progress"))
    (tmp_path / "checks").mkdir()
    (tmp_path / "checks/01-a.txt").write_text(packing.pack(["exercise", SET_UP]))
    load = 'exercise = lab.load_check("checks/01-a.txt")'
    cells = [{"source": load}, {"source": load.replace("01-a", "01-b")}]
    (tmp_path / "01-one.ipynb").write_text(json.dumps({"cells": cells}))
    shown = []
    monkeypatch.setattr(display, "output", lambda kind, html: shown.append(html))
    run(load)
    for cell, count in [(RIGHT, "1 of 2"), (WRONG, "0 of 2")]:
        run(cell)
        lab.summary(course=True)
        assert f"01-one: {count}" in shown[-1]


def test_marking_loads_nothing_but_numpy_and_sympy():
    code = f"""
import sys, trackkit_lab as lab
from trackkit_lab.worked import flea, gaussian_sums, kalman, parabola, vertices
calls = []
{SET_UP}
{RIGHT}
lab.summary()
assert "sympy" not in sys.modules
import sympy
lab.Derivation("x", reference=sympy.Symbol("x")).steps(sympy.Symbol("x"))
heavy = {{"matplotlib", "cycler", "ipywidgets", "IPython", "scipy", "PIL"}} & set(sys.modules)
assert not heavy, heavy
"""
    subprocess.run([sys.executable, "-c", code], check=True)
