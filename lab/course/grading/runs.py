"""One run of `trackkit grade`: what is still to be marked, and marking it side by side."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from trackkit import __version__

from .. import check_cells, lessons, lint
from ..lessons import CourseError
from . import classes, marking, reports, roster
from .classes import Class, Work
from .corrections import Corrections
from .deliveries import Owner
from .gradebook import Gradebook, Settings
from .marking import Rules
from .papers import Paper
from .records import Outcome, Result
from .workers import Interrupted, Workers

Say = Callable[[str], None]

_MOST_WORKERS = 4


class Request(NamedTuple):
    """The command's arguments. Where one is None, that of an earlier run holds."""

    submissions: Path
    source: Path | None = None
    wanted: str | None = None
    seed: str | None = None
    timeout: int = 60
    roster: Path | None = None
    student: str | None = None
    handout: Path | None = None


class _Job(NamedTuple):
    owner: Owner
    lesson: str
    work: Work
    grounds: str


def preview(request: Request) -> Iterator[str]:
    """Lines that say who has which file. Nothing is run or written."""
    with TemporaryDirectory() as scratch:
        group = classes.gather(request.submissions, request.source, Path(scratch))
        settings = _settled(Settings(), request, group)
    names = roster.match(group.work, settings.roster)
    for owner in sorted(group.work, key=lambda owner: names.rows[owner].casefold()):
        yield names.rows[owner] + (" (not on the roster)" if owner in names.strangers else "")
        for lesson in settings.lessons:
            yield f"    {Path(lesson).stem}: {_files(group.work[owner].get(lesson, []))}"
        yield from (f"    {flag}" for flag in group.flags[owner])
    yield from _notes(group, settings)
    if names.missing:
        yield f"Missing: {'; '.join(names.missing)}."


def grade(request: Request, folder: Path, say: Say) -> None:
    """Mark what is new or has changed, and write the table and the pages to ``folder``."""
    _refuse(request, folder)
    book = Gradebook(folder)
    Corrections(book)  # if their file cannot be read, that is better known now
    with TemporaryDirectory() as scratch:
        group = classes.gather(request.submissions, request.source, Path(scratch))
        settings = _settled(book.settings, request, group)
        rules = Rules(settings.seed, request.timeout, _handed_out(settings.handout))
        jobs = _jobs(request, group, book, rules)
        lint.refuse_grave(sorted({paper.lesson for job in jobs for _, paper in job.work}))
        for note in _notes(group, settings):
            say(note)
        book.save_settings()
        try:
            _mark_all(jobs, rules, book, say)
        finally:  # after an interruption too, the table shows what is finished
            for note in reports.write(book, partial(_stand_in, group)):
                say(note)


def _refuse(request: Request, folder: Path) -> None:
    if request.timeout < 1:
        raise CourseError(f"--timeout: expected 1 second or more, got {request.timeout}.")
    if folder.resolve().is_relative_to(request.submissions.resolve()):
        raise CourseError(
            f"{folder} lies among the submissions. Name a folder outside {request.submissions}."
        )
    if folder.resolve() == lessons.source_folder(request.source).resolve():
        raise CourseError(f"{folder} is the course, whose files go to students. Name a new folder.")


def _settled(settings: Settings, request: Request, group: Class) -> Settings:
    """The settings of earlier runs, brought up to date."""
    if lost := [name for name in settings.lessons if name not in group.papers]:
        raise CourseError(
            f"These grades are for {lost[0]}, which this course lacks. Name the course with --from."
        )
    if request.wanted is not None:
        settings.lessons = [path.name for path in lessons.find(request.source, request.wanted)]
        settings.is_chosen = True
    elif not settings.is_chosen:
        handed_in = {name for name in group.papers if group.notebooks(name)}
        begun = {name for name in handed_in if _is_set_or_begun(group.notebooks(name))}
        settings.lessons = sorted({*settings.lessons, *begun} or handed_in)
    if request.seed is not None:
        settings.seed = request.seed
    if request.handout is not None:
        settings.handout = str(request.handout.resolve())
    if request.roster is not None:
        settings.roster = roster.read(request.roster)
    settings.students |= group.flags
    if not settings.secret:
        # Nobody can know it before all have handed in, and the same class gives the same one.
        texts = [own.digest for name in group.papers for own, _ in group.notebooks(name)]
        settings.secret = _digest(sorted(texts))
    return settings


def _is_set_or_begun(work: Work) -> bool:
    """A whole work folder brings every lesson along, and those that nobody began do not count."""
    return any(own.seed is not None or marking.answers(own, paper) for own, paper in work)


def _handed_out(handout: str | None) -> dict[str, Path]:
    if handout is None:
        return {}
    files = {path.name: path for path in Path(handout).glob("**/checks/*.txt")}
    if not files:
        raise CourseError(
            f"--handout: {handout} holds no checks. Name the folder that you gave out."
        )
    return files


def _jobs(request: Request, group: Class, book: Gradebook, rules: Rules) -> list[_Job]:
    owners = list(group.work)
    if request.student is not None:
        owners = [_named(request.student, group, book.settings)]
    jobs = []
    for owner in owners:
        for lesson in book.settings.lessons:
            work = group.work[owner].get(lesson, [])
            notebooks = [(submission, paper.digest) for submission, paper in work]
            options = [rules.seed, rules.timeout, sorted(rules.handed_out)]
            grounds = _digest([__version__, notebooks, options])
            if work and (request.student is not None or grounds != book.grounds(owner, lesson)):
                jobs.append(_Job(owner, lesson, work, grounds))
    return jobs


def _named(name: str, group: Class, settings: Settings) -> Owner:
    rows = roster.match(settings.students, settings.roster).rows
    wanted = name.casefold()
    by_row = [owner for owner in group.work if rows[owner].casefold() == wanted]
    by_file = [owner for owner in group.work if wanted in (owner.name.casefold(), owner.number)]
    for found in (by_row, by_file):
        if len(found) == 1:
            return found[0]
    known = "; ".join(sorted(rows[owner] for owner in group.work))
    raise CourseError(f"--student: {name!r} is not one of the students. They are: {known}.")


def _mark_all(jobs: list[_Job], rules: Rules, book: Gradebook, say: Say) -> None:
    names = roster.match(book.settings.students, book.settings.roster).rows
    papers = list(dict.fromkeys(paper for job in jobs for _, paper in job.work))
    workers = Workers()
    pool = ThreadPoolExecutor(min(_processors(), _MOST_WORKERS))

    def draw(paper: Paper) -> list[str]:
        return paper.draw_unseen(book.settings.secret, workers)

    def mark(job: _Job) -> Result:
        grounds = job.grounds
        try:
            result = marking.best(job.work, rules, workers)
        except Interrupted:
            raise
        except Exception as error:  # one notebook must not stop the class
            result = marking.held(job.work[0][1], f"{type(error).__name__}: {error}")
            grounds = ""  # so the next run tries it again
        book.save(job.owner, job.lesson, grounds, result)
        return result

    try:
        if papers:
            say(f"Drawing unseen inputs for {', '.join(paper.lesson.stem for paper in papers)}.")
        for fixed in pool.map(draw, papers):
            for name in fixed:
                say(f"Note: no other inputs were found for {name}. Make its `inputs` a function.")
        running = {pool.submit(mark, job): job for job in jobs}
        for number, done in enumerate(as_completed(running), 1):
            job = running[done]
            marks, flags, *_ = done.result()
            score = round(sum(mark.score for mark in marks), 2)
            points = sum(mark.points for mark in marks)
            line = f"{names[job.owner]}, {Path(job.lesson).stem}: {score:g} of {points:g}"
            say("\n    ".join([f"[{number}/{len(jobs)}] {line}", *flags]))
    finally:
        workers.close()
        pool.shutdown(cancel_futures=True)


def _stand_in(group: Class, owner: Owner | None, lesson: str) -> Result:
    paper = group.usual_paper(lesson)
    if owner in group.work and lesson in group.work[owner]:
        marks = [paper.mark(exercise, Outcome.PENDING, "") for exercise in paper.exercises]
        return Result(marks, ["not graded yet"])
    marks = [paper.mark(exercise, Outcome.ABSENT, "Not handed in.") for exercise in paper.exercises]
    return Result(marks, ["not handed in"])


def _files(work: Work) -> str:
    if not work:
        return "not handed in"
    counts = {submission.path: marking.answers(submission, paper) for submission, paper in work}
    return ", ".join(f"{path} ({count} answered)" for path, count in counts.items())


def _notes(group: Class, settings: Settings) -> Iterator[str]:
    """What is worth knowing before anything runs."""
    if group.loose:
        yield f"Note: these files are no student's, and are left aside: {', '.join(group.loose)}."
    for lesson in settings.lessons:
        work = group.notebooks(lesson)
        if any(paper is not group.papers[lesson] for _, paper in work):
            yield f"Note: notebooks of {lesson} from version 0.1.0 are marked by that edition."
        now = check_cells.stamps(group.papers[lesson].source)
        noted = [stamps for submission, _ in work for stamps in submission.stamps.items()]
        changed = {name for name, stamp in noted if stamp != now.get(name)}
        if changed:
            yield (
                f"Note: in {lesson}, {', '.join(sorted(changed))} changed after it was given out. "
                "An answer that fails for that reason waits for your mark, unless --handout names "
                "the folder that you gave out."
            )


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()
