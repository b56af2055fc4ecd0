"""Problems: any sound method passes, and no fixed answer does."""

import numpy as np
import pytest

import trackkit_lab as lab


def case(rng):
    centre = rng.uniform(-50, 50)
    return {"hits": centre + rng.normal(size=400), "sigma": 1.0}, centre


def judge(result, given, centre):
    error = abs(float(result) - centre) / given.sigma
    return ("too far" if error > 0.5 else None), f"You are {error:.2f} σ away."


@pytest.fixture
def problem():
    return lab.Problem("Centre", case=case, judge=judge)


def unwritten(hits, sigma):
    raise NotImplementedError


def in_place(hits, sigma):
    middle = np.median(hits)
    hits[:] = 0
    return middle


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        (lambda hits, sigma: hits.mean(), "good", "8 of 8"),
        (in_place, "good", "σ away"),
        (lambda hits, sigma: hits.max(), "bad", "0 of 8"),
        (lambda hits, sigma: np.nan, "bad", "NaN"),
        (lambda hits, sigma: hits, "bad", "cannot be judged"),
        (lambda hits, sigma: None, "bad", "`return`"),
        (lambda hits, sigma: hits[400], "bad", "out of range"),
        (3.0, "bad", "function itself"),
        (unwritten, "open", "not written"),
    ],
)
def test_verdicts(problem, answer, kind, words):
    for _ in range(2):
        problem.check(answer)
        assert problem.verdict.kind == kind and words in problem.verdict.text


def test_a_fixed_answer_fails_on_a_case_that_the_student_can_look_at(problem):
    fixed = problem.given.hits.mean()
    verdict = problem.mark(lambda hits, sigma: fixed)
    assert verdict.mistake == "too far" and ".another(2)" in verdict.text
    problem.another()
    assert problem.number == 2 and abs(problem.given.hits.mean() - fixed) > 0.5
    problem.another(1)
    assert problem.given.hits.mean() == fixed


def test_a_seed_draws_other_cases_even_after_it_is_unset(problem, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TRACKKIT_SEED", "class")
        seeded = lab.Problem("Centre", case=case, judge=judge)
    for each in (problem, seeded):
        each.another(1000)
    assert problem.given.hits[0] != seeded.given.hits[0]


def test_some_cases_may_fail_but_two_must_pass():
    problem = lab.Problem("Centre", case=case, judge=judge, cases=4, may_fail=1)
    first = problem.given.hits[0]
    verdict = problem.mark(lambda hits, sigma: 99.0 if hits[0] == first else hits.mean())
    assert verdict.kind == "good" and "Case 1 fell short" in verdict.text
    with pytest.raises(ValueError, match="at least two"):
        lab.Problem("Centre", case=case, judge=judge, cases=2, may_fail=1)
