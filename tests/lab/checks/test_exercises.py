"""What a check says to each kind of answer."""

import numpy as np
import pytest

import trackkit_lab as lab
from trackkit_lab import registry
from trackkit_lab.checks import display, packing


@pytest.fixture(params=["as written", "from a handout"])
def exercise(request):
    made = lab.Exercise(
        "Spread",
        reference=lambda x, scale: (x * scale, np.hypot(*x)),
        inputs=[(np.array([3.0, 4.0]), 1.0), (np.array([5e-9, 12e-9]), 2.0)],
        mistakes={"the scale is left out.": lambda x, scale: (x, np.hypot(*x))},
    )
    return made if request.param == "as written" else lab.Exercise.unpack(made.pack())


def unwritten(x, scale):
    raise NotImplementedError


def in_place(x, scale):
    norm = np.linalg.norm(x)
    x *= scale
    return [list(x), norm]


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        (in_place, "good", "right on both inputs"),
        (unwritten, "open", "not written yet"),
        (lambda x, s: (x, np.hypot(*x)), "bad", "Likely cause: the scale is left out."),
        (lambda x, s: None, "bad", "`return` missing"),
        (lambda x, s: (1.0, 5.0), "bad", "The shape should be (2,)"),
        (lambda x, s: 3.0, "bad", "Return 2 results"),
        (lambda x, s: np.array([x, x]), "bad", "Result 2 of 2"),
        (lambda x, s: (np.hypot(*x), x * s), "bad", "opposite order"),
        (lambda x, s: (x * s, x @ x), "bad", "the square of the right result"),
        (lambda x, s: (x * np.nan, 0), "bad", "holds NaN"),
        (lambda x, s: (x * s, round(np.hypot(*x))), "bad", "Result 2 of 2"),
        (lambda x, s: 1 / 0, "bad", "ZeroDivisionError"),
        (lambda x: x, "bad", "TypeError"),
        (5.0, "bad", "without calling it"),
    ],
)
def test_verdicts(exercise, answer, kind, words):
    for _ in range(2):
        exercise.check(answer)
        assert exercise.verdict.kind == kind
        assert words in exercise.verdict.text + exercise.verdict.detail
    if kind != "good":
        with pytest.raises(AssertionError, match="Spread"):
            exercise.grade(answer)


def test_the_first_failing_input_is_shown_with_both_results(exercise):
    detail = exercise.mark(lambda x, s: (x, np.hypot(*x))).detail
    assert [line.strip() for line in detail.splitlines()] == [
        "x = [5e-09, 1.2e-08]",
        "scale = 2",
        "expected = ([1e-08, 2.4e-08], 1.3e-08)",
        "yours = ([5e-09, 1.2e-08], 1.3e-08)",
    ]


def test_a_question_keeps_its_answer_to_itself_and_enters_the_summary(monkeypatch):
    shown = []
    monkeypatch.setattr(registry, "exercises", {})
    monkeypatch.setattr(display, "output", lambda kind, html: shown.append(html))
    question = lab.Question("Twice", given={"x": 617}, reference=lambda x: 2 * x)
    for answer, kind in [(None, "open"), (7, "bad"), ("<b>", "bad"), (1230, "good")]:
        question.check(answer)
        assert question.verdict.kind == kind
        assert "1234" not in shown[-1] and "<b>" not in shown[-1]
    lab.summary()
    assert "1 of 1 checks passed" in shown[-1]


def test_packing_keeps_types_and_refuses_damage():
    value = {"a": (1, [2.5, None], "x"), 3: np.array([[np.nan, np.inf]]), "b": np.array([True])}
    assert repr(packing.unpack(packing.pack(value))) == repr(value)
    with pytest.raises(ValueError, match="has been changed"):
        packing.unpack(packing.pack(value)[8:])
    with pytest.raises(ValueError, match="got a function"):
        packing.pack(lambda: 0)


@pytest.mark.parametrize("other", [[1e-9, 2.1e-9], [1e-9, np.nan], [1e-9]])
def test_agree_raises_at_any_scale(other):
    with pytest.raises(AssertionError, match="widths"):
        lab.agree("widths", [1e-9, 2e-9], other)


def test_a_half_answered_question_says_so():
    question = lab.Question("Two parts", given={}, reference=lambda: (1.0, 2.0))
    assert question.mark((1.0, None))[:2] == (
        "open",
        "one part is still None. The check needs them all.",
    )
