"""A class: who has handed in what, and which edition of a lesson each notebook is marked by."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from .. import lessons, origin
from ..lessons import CourseError
from . import deliveries, submissions
from .deliveries import Owner
from .papers import Paper
from .submissions import Submission

Work = list[tuple[Submission, Paper]]  # a student's notebooks for one lesson


class Class(NamedTuple):
    """Each student's work by the lesson's name, the flags on their files, and nobody's files."""

    work: dict[Owner, dict[str, Work]]
    flags: dict[Owner, list[str]]
    loose: list[str]
    papers: dict[str, Paper]  # of the course as it is

    def notebooks(self, lesson: str) -> Work:
        """Those of all the students for one lesson."""
        return [pair for own in self.work.values() for pair in own.get(lesson, [])]

    def usual_paper(self, lesson: str) -> Paper:
        """The edition that most students had."""
        used = Counter(paper for _, paper in self.notebooks(lesson))
        return used.most_common(1)[0][0] if used else self.papers[lesson]


def gather(place: Path, source: Path | None, scratch: Path) -> Class:
    """Read the submissions at ``place``. Nothing is run, and only ``scratch`` is written to."""
    papers = {path.name: Paper(path) for path in lessons.find(source)}
    # An instructor who handed out the installed course has no copy of it once trackkit is updated.
    released = _released_papers(scratch) if source is None else {}
    editions = {
        name: [paper, *([released[name]] if name in released else [])]
        for name, paper in papers.items()
    }
    blanks = {name: [paper.blank for paper in own] for name, own in editions.items()}
    delivered, loose = deliveries.collect(place, [Path(name).stem for name in papers])
    gathered = Class({}, {}, loose, papers)
    for owner, delivery in delivered.items():
        notebooks, gathered.flags[owner] = submissions.by_lesson(delivery, blanks)
        gathered.work[owner] = {
            name: [(submission, _edition_of(submission, editions[name])) for submission in own]
            for name, own in notebooks.items()
        }
    if not any(gathered.work.values()):
        flags = [f"{owner.name}: {flag}" for owner in delivered for flag in gathered.flags[owner]]
        advice = (
            f"{place} holds no notebook of this course. Put each student's notebooks in a folder "
            "with their name, and name your own course with --from."
        )
        raise CourseError("\n    ".join([advice, *flags[:5]]))
    return gathered


def _released_papers(scratch: Path) -> dict[str, Paper]:
    lessons.create_all(scratch, dict(lessons.data_files()) | origin.first_release().contents)
    return {path.name: Paper(path) for path in lessons.find(scratch)}


def _edition_of(submission: Submission, editions: list[Paper]) -> Paper:
    """Today's edition, unless the notebook has no stamps and more text of an earlier one."""
    if submission.stamps:
        return editions[0]
    texts = {cell.source for cell in submission.cells}
    return max(editions, key=lambda paper: sum(cell.source in texts for cell in paper.blank.cells))
