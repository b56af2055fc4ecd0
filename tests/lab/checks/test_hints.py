"""What a check says of slips that no author foresaw, and how strong a check is."""

import numpy as np
import pytest
import sympy as sp

import trackkit_lab as lab
from trackkit_lab.kernel import mutants
from trackkit_lab.worked import kalman

STRAY = sp.Symbol("sigma")


def exercise(reference, *inputs):
    return lab.Exercise("A task", reference=reference, inputs=list(inputs))


@pytest.mark.parametrize(
    ("answer", "words"),
    [(0.14, "more digits"), (0.1, "not yet"), (0.15, "not yet"), (STRAY / 7, "SymPy symbol sigma")],
)
def test_a_number(answer, words):
    verdict = lab.Question("A seventh", given={"x": 7}, reference=lambda x: 1 / x).mark(answer)
    assert verdict.kind != "good" and words in verdict.text


def flat_transpose(h):
    return np.zeros((2, 2)) + h @ h.T


def caret(h):
    return h ^ 2


def stray(h):
    return np.sqrt(STRAY * np.outer(h, h))


@pytest.mark.parametrize(
    ("answer", "words"),
    [(flat_transpose, "np.outer(h, h)"), (caret, "`**`"), (stray, "`STRAY` from another cell")],
)
def test_slips_of_python(answer, words):
    assert words in exercise(lambda h: np.outer(h, h), (np.array([1.0, 2.0]),)).mark(answer).text


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda h: h[2], "out of range"),
        (lambda h: np.eye(3) @ h, "the shapes are: h (2,)"),
        (lambda h: 1 if h > 0 else 0, "np.where"),
        (lambda h: h, "Give one result"),
        (lambda h: np.cumsum(h, out=h)[-1], "overwrites its argument `h`"),
    ],
)
def test_slips_with_arrays(answer, words):
    assert words in exercise(lambda h: h.sum(), (np.array([1.0, 2.0]),)).mark(answer).text


def early_return(h):
    for value in h:
        return np.array([value])


def equals_nan(h):
    return np.array([0 if value == np.nan else value for value in h])


def lucky(h):
    return h + np.random.default_rng().normal()


def integers(h):
    total = np.array([0, 0, 0])
    total[:] = np.cumsum(h)
    return total


def inner_misfit(h):
    short = np.ones(2)
    return short @ h


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (early_return, "inside the loop"),
        (equals_nan, "np.isnan"),
        (lucky, "draws random numbers"),
        (integers, "holds integers"),
        (inner_misfit, "In `return short @ h` the shapes are: short (2,), h (3,)"),
        (lambda h: np.cumsum(h)[1:], "the first is missing"),
        (lambda h: np.cumsum(h)[:-1], "the last is missing"),
        (lambda h: np.cumsum(h)[::-1], "from the last to the first"),
        (lambda h: np.cumsum(h) * [1, 3, 1], "Only its part [1]"),
        (lambda h: h, "2 are wrong, and the first of them is [1]"),
        (lambda h: h @ h[0], "multiplies with `*`"),
        (lambda h: np.sqrt(sp.Float(h[0])), "given a SymPy expression"),
        (lambda h: list(h) / 2, "used as an array"),
        (lambda h: h[len(h) / 2], "whole number"),
        (lambda h: h[0, 0], "more indices"),
        (lambda h: h(0), "`*` missing"),
        (lambda h: (lambda a, b: a)((h, h)), "put a star"),
        (lambda h: [a for a, _ in [h]], "as many as the results"),
        (lambda h: np.argmin(h[:0]), "An array is empty"),
        (lambda h: np.insert(h[0], 3, 0), "a single entry"),
    ],
)
def test_slips_in_a_running_sum(answer, words):
    verdict = exercise(lambda h: np.cumsum(h), (np.array([1.5, 2.25, 4.5]),)).mark(answer)
    assert verdict.kind == "bad" and words in verdict.text


def test_a_covariance_that_is_not_symmetric_hears_of_that():
    task = exercise(lambda D: D @ D.T, (np.array([[1.0, 2], [0, 1]]),))
    assert "symmetric" in task.mark(lambda D: D @ D).text
    assert "symmetric" not in task.mark(lambda D: D.T @ D).text


@pytest.mark.parametrize(
    ("tolerance", "answer", "words", "told"),
    [(0.1, 213, "factor", False), (0.1, 200, "factor 2", True), (0.02, 104, "near", True)],
)
def test_a_loose_tolerance_finds_no_factor_by_chance(tolerance, answer, words, told):
    task = lab.Question("A hundred", given={}, reference=lambda: 100.0, tolerance=tolerance)
    verdict = task.mark(answer)
    assert verdict.kind == "bad" and (words in verdict.text) == told


def test_a_list_of_the_wrong_length_hears_of_its_length():
    text = exercise(lambda n: list(range(n)), (3,)).mark(lambda n: [0]).text
    assert "should be 3, and yours has 1" in text and "shape" not in text


def test_a_panel_gets_an_accepted_result_in_the_expected_form():
    def mine(x):
        return [np.array([x]), sp.Matrix([x, sp.sqrt(x)])]

    exercise(lambda x: (x, np.array([x, x**0.5])), (2.0,)).grade(mine)
    got = []
    lab.Panel(lambda ax, yours: got.append(yours(9.0)), yours=mine)
    assert f"{got[0][0]:.1f}" == "9.0" and got[0][1].tolist() == [9.0, 3.0]


def test_only_a_piece_that_has_passed_is_used():
    row = (np.ones(2), np.eye(2), np.array([[1.0, 2], [0, 1]]), np.eye(2))
    task, calls = exercise(kalman.predict, row), []
    task.check(lambda x, C, D, Q: (x, C))
    assert lab.pieces(kalman, predict=task) is kalman.predict
    task.check(lambda *arguments: calls.append(1) or kalman.predict(*arguments))
    calls.clear()
    assert lab.pieces(kalman, predict=task)(*row)[0].tolist() == [3, 1] and calls == [1]


CELL = """def step(x, sigma, gap):
    ### BEGIN SOLUTION
    x = x + sigma**2
    x = x * gap
    count = 0
    while count < 3:  # any will do
        count += 1
    return x
    ### END SOLUTION"""


def weaknesses(*inputs):
    exec(CELL, names := {})
    task = exercise(names["step"], *inputs)
    task.answer, task.answer_cell = names["step"], CELL
    return "\n".join(mutants.weaknesses(task))


def test_spoiling_finds_weak_inputs_and_ends_endless_loops():
    weak = weaknesses((1.0, 1.0, 1.0), (2.0, 0.0, 1.0))
    assert "argument gap is the same" in weak and "`sigma` for `sigma ** 2`" in weak
    assert "`x / gap` for" in weak and "`x = x * gap` before" in weak
    assert weaknesses((1.0, 1.0, 1.0), (2.0, 0.3, 5.0)) == ""
