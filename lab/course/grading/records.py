"""The results of grading."""

from enum import StrEnum, auto
from typing import NamedTuple


class Outcome(StrEnum):
    """What became of an exercise."""

    RIGHT = auto()
    PARTLY_RIGHT = auto()
    WRONG = auto()
    BLANK = auto()
    HELD = auto()  # for the instructor to mark
    ABSENT = auto()  # the lesson was not handed in, or it had no such exercise
    PENDING = auto()  # grading was stopped before it came to this


class Mark(NamedTuple):
    """The points of one exercise, the reason for any that are missing, and the answer."""

    lesson: str
    exercise: str  # its check's name in the lesson
    title: str
    points: float
    outcome: Outcome
    score: float = 0.0
    reason: str = ""
    detail: str = ""
    mistake: str | None = None  # as the check names it
    answer: str = ""

    @property
    def heading(self) -> str:
        """Of its column in the table."""
        return f"{self.lesson} {self.exercise}"

    @property
    def is_settled(self) -> bool:
        return self.outcome not in (Outcome.HELD, Outcome.PENDING)


class Result(NamedTuple):
    """One student's marks for one lesson, and what the instructor should look at."""

    marks: list[Mark]
    flags: list[str]
    path: str = ""  # of the notebook that counted
    digest: str = ""  # of its text, if it holds any answer


class Sheet(NamedTuple):
    """One student's row. Only the instructor sees the ``private_flags``, which name others."""

    student: str
    marks: list[Mark]
    flags: list[str]
    private_flags: list[str]

    @property
    def score(self) -> float:
        return round(sum(mark.score for mark in self.marks), 2)

    @property
    def possible(self) -> float:
        return round(sum(mark.points for mark in self.marks), 2)


def outcome_of(score: float, points: float) -> Outcome:
    """The verdict that goes with a score, so that the two never disagree."""
    if score >= points:
        return Outcome.RIGHT
    return Outcome.PARTLY_RIGHT if score > 0 else Outcome.WRONG
