"""Marking one student's notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...checks import packing
from ...kernel import grade
from ...kernel.grade import Judged, Place, Raised, Recipe
from ...kernel.hidden_tests import Judgement
from .. import check_cells
from ..lessons import CourseError
from .papers import Checks, Exercise, Paper
from .records import Mark, Outcome, Result, outcome_of
from .scripts import Cell, Script
from .submissions import Submission
from .workers import OutOfTime, Stopped, Workers

_MOST_STOPS = 10  # statements of one notebook that may be left out before it is given up
_MOST_NOTEBOOKS = 4  # of one student for one lesson
_NOT_REACHED = Judged("", Judgement(0.0, "Its test could not be run."), was_checked=False)


class Rules(NamedTuple):
    """How the instructor wants the class to be marked."""

    seed: str | None  # None: as each notebook says
    timeout: int
    handed_out: Mapping[str, Path]  # the checks' files of the handouts, by their names


def answers(submission: Submission, paper: Paper) -> int:
    """For how many exercises a notebook holds something of the student's."""
    script = Script(submission, paper)
    return sum(
        script.is_answered(exercise)
        if exercise.tests
        else bool(_prose(submission, paper, exercise))
        for exercise in paper.exercises
    )


def _candidates(work: Sequence[tuple[Submission, Paper]]) -> list[tuple[Submission, Paper]]:
    """Those of a student's notebooks for a lesson that are worth running, the fullest first."""
    different = {submission.digest: (submission, paper) for submission, paper in work}
    fullest, *others = sorted(different.values(), key=lambda pair: answers(*pair), reverse=True)
    return [fullest, *(pair for pair in others if answers(*pair))][:_MOST_NOTEBOOKS]


def best(work: Sequence[tuple[Submission, Paper]], rules: Rules, workers: Workers) -> Result:
    """The result of the notebook that earns the most."""
    results = [_Marking(*pair, rules, workers).result() for pair in _candidates(work)]
    result = max(results, key=lambda result: sum(mark.score for mark in result.marks))
    others = [submission.path for submission, _ in work if submission.path != result.path]
    if others:
        result.flags.append(f"{result.path} counts, and not {', '.join(others)}")
    return result


def held(paper: Paper, cause: str) -> Result:
    """The result of a notebook that could not be graded at all."""
    reason = "It could not be graded by the program."
    marks = [paper.mark(exercise, Outcome.HELD, reason) for exercise in paper.exercises]
    return Result(marks, [f"could not be graded. {cause}"])


def _changed_checks(submission: Submission, checks: Checks) -> list[str]:
    """The checks that were others in the student's notebook than they are in the course now."""
    changed = []
    for name, file in check_cells.loaded_files(submission.cells).items():
        if name not in checks.files or file in checks.files[name]:
            continue
        # A handout's file holds computed numbers, whose last digits may differ between machines
        # and versions. So where a check's own numbers do not matter, its code decides.
        if name in checks.questions and submission.seed is not None:
            is_changed = True
        elif name in submission.stamps:
            is_changed = submission.stamps[name].digest != checks.stamps[name].digest
        else:
            is_changed = submission.seed is None  # an old handout's code is not known
        if is_changed:
            changed.append(name)
    return changed


@dataclass
class _Findings:
    """What the runs of a notebook have shown."""

    judged: dict[str, Judged] = field(default_factory=dict)  # the best, for each test
    errors: dict[str, str] = field(default_factory=dict)  # the first, for each cell
    left_out: dict[Place, str] = field(default_factory=dict)  # with the reason
    modules: set[str] = field(default_factory=set)  # which could not be imported

    def add(self, judged: Judged, wins_ties: bool) -> None:
        old = self.judged.get(judged.test)
        if old is None or _rank(judged) > _rank(old) or (wins_ties and _rank(judged) == _rank(old)):
            self.judged[judged.test] = judged

    def share(self, exercise: Exercise) -> float:
        shares = [self.judged.get(t.key, _NOT_REACHED).judgement.share for t in exercise.tests]
        return sum(shares) / len(shares)


def _rank(judged: Judged) -> tuple[float, bool, bool, bool]:
    """Of two judgements with the same share, the one that tells the student more."""
    judgement = judged.judgement
    is_named = judgement.only_seen or judgement.mistake is not None
    return judgement.share, judged.was_checked, is_named, judgement.is_wrong


class _Marking:
    def __init__(self, submission: Submission, paper: Paper, rules: Rules, workers: Workers):
        self.submission = submission
        self.paper = paper
        self.rules = rules
        self.workers = workers
        self.script = Script(submission, paper)
        self.found = _Findings()
        self.flags = list(self.script.flags)
        self.loaded = check_cells.loaded_files(submission.cells)
        self.in_doubt: list[str] = []  # checks that have changed, and whose old form is not at hand
        self.answered = [e for e in paper.exercises if e.tests and self.script.is_answered(e)]

    def result(self) -> Result:
        if self.answered:
            self._judge()
        marks = [self._mark(exercise) for exercise in self.paper.exercises]
        has_work = any(mark.outcome not in (Outcome.BLANK, Outcome.ABSENT) for mark in marks)
        digest = self.submission.digest if has_work else ""
        return Result(marks, list(dict.fromkeys(self.flags)), self.submission.path, digest)

    def _judge(self) -> None:
        claimed = self.submission.seed
        seed = (claimed or "") if self.rules.seed is None else self.rules.seed
        if claimed is not None and claimed != seed:
            self.flags.append(f"comes from a handout with the seed {claimed!r}")
        checks = self.paper.seen(seed, self.submission.stamps, self.workers)
        as_claimed = self.paper.seen(claimed or seed, self.submission.stamps, self.workers)
        changed = _changed_checks(self.submission, as_claimed)
        originals = self._as_handed_out(changed)
        self.in_doubt = [name for name in changed if name not in originals]
        if originals:
            self.flags.append(f"had an older form of {', '.join(originals)}; either form counts")
            unseen = {name: r for name, r in self.paper.unseen.items() if name not in originals}
            self._try_orders(checks.recipes | originals, unseen)
        self._try_orders(checks.recipes, self.paper.unseen)
        for module in sorted(self.found.modules):
            self.flags.append(f"imports from {module} what the grader lacks; the rest was run")
        for place, reason in self.found.left_out.items():
            self.flags.append(f"code in {self.script.label(place.step)} {reason}, and was left out")

    def _as_handed_out(self, names: list[str]) -> dict[str, Recipe]:
        recipes = {}
        for name in names:
            if path := self.rules.handed_out.get(self.loaded[name].name):
                _, code = packing.unpack(path.read_text(encoding="ascii"))
                recipes[name] = Recipe(code)
        return recipes

    def _try_orders(self, seen: Mapping[str, Recipe], unseen: Mapping[str, Recipe]) -> None:
        for cells in self.script.orders():
            unsettled = [exercise for exercise in self.answered if self.found.share(exercise) < 1]
            while unsettled and len(self.found.left_out) < _MOST_STOPS:
                if self._run(cells, unsettled, seen, unseen):
                    break

    def _run(
        self,
        cells: list[Cell],
        exercises: list[Exercise],
        seen: Mapping[str, Recipe],
        unseen: Mapping[str, Recipe],
    ) -> bool:
        """Run the cells once. If a statement stops them, it is noted, and this returns False."""
        found = self.found
        tests = [test for exercise in exercises for test in exercise.tests]
        steps = self.script.steps(cells, exercises)
        job = partial(grade.run, steps, tests, seen, unseen, set(found.left_out))
        files = {Path(name): code for name, code in self.submission.modules.items()}
        is_first = not found.judged  # within the first run, a later check is the later answer
        place = None
        try:
            for message in self.workers.run(job, files | self.paper.files, self.rules.timeout):
                if isinstance(message, Place):
                    place = message
                elif isinstance(message, Judged):
                    found.add(message, wins_ties=is_first and message.was_checked)
                elif isinstance(message, Raised):
                    found.errors.setdefault(message.step, message.error)
                    found.modules.update(filter(None, [message.module]))
        except Stopped as stop:
            if place is None:
                raise CourseError("its checks cannot be set up") from None
            too_long = f"did not end within {self.rules.timeout} s"
            found.left_out[place] = too_long if isinstance(stop, OutOfTime) else "ended Python"
            return False
        return True

    def _mark(self, exercise: Exercise) -> Mark:
        if not exercise.tests:
            return self._mark_prose(exercise)
        if exercise not in self.answered:
            return self._mark_unanswered(exercise)
        cells = self.script.answer(exercise)
        judged = [self.found.judged.get(test.key, _NOT_REACHED) for test in exercise.tests]
        worst = min((entry.judgement for entry in judged), key=lambda judgement: judgement.share)
        share = self.found.share(exercise)
        mark = self.paper.mark(exercise, outcome_of(share, 1), worst.text)._replace(
            score=round(share * exercise.points, 2),
            answer="\n\n".join(cell.source.strip() for cell in cells),
        )
        if share == 1:
            return mark._replace(reason="")
        troubles = self._troubles(cells)
        if share == 0 and worst.is_of_a_check and not (worst.is_wrong or worst.detail or troubles):
            return mark._replace(outcome=Outcome.BLANK)
        mark = mark._replace(
            detail="\n".join(filter(None, [worst.detail, *troubles])), mistake=worst.mistake
        )
        if worst.only_seen:
            self.flags.append(f"{exercise.name} is right only on the lesson's own inputs")
        elif doubt := self._doubt(exercise, cells):
            self.flags.append(f"{exercise.name} {doubt}")
            reason = f"This exercise {doubt}. The grader found:\n{worst.text}"
            return mark._replace(outcome=Outcome.HELD, reason=reason, mistake=None)
        return mark

    def _troubles(self, cells: list[Cell]) -> list[str]:
        """What went wrong in an answer's cells, before any check could judge it."""
        keys = [cell.key for cell in cells]
        errors = [self.found.errors[key] for key in keys if key in self.found.errors]
        stops = [reason for place, reason in self.found.left_out.items() if place.step in keys]
        lines = [f"Your cell stopped with {error}" for error in errors]
        return list(dict.fromkeys(lines + [f"Your code {reason}." for reason in stops]))

    def _doubt(self, exercise: Exercise, cells: list[Cell]) -> str:
        """Why a failed answer may not be the student's fault, if there is a reason."""
        if set(exercise.checks) & set(self.in_doubt):
            if self.submission.seed is None and not self.submission.stamps:
                return "has changed since the notebook was given out, or the seed is lost"
            return "has changed since the notebook was given out"
        repeats_the_check = all(test.method for test in exercise.tests)
        if repeats_the_check and any(cell.showed_a_pass for cell in cells):
            return "shows a pass in the saved notebook, which could not be repeated"
        if len(self.found.left_out) >= _MOST_STOPS:
            return "is in a notebook that kept stopping"
        return ""

    def _mark_unanswered(self, exercise: Exercise) -> Mark:
        has_cell = any(cell.source for cell in self.script.answer(exercise))
        checks = set(exercise.checks)
        if has_cell or not checks or checks & {*self.loaded, *self.submission.stamps}:
            reason = "Not answered." if has_cell else "The cell for its answer is missing."
            return self.paper.mark(exercise, Outcome.BLANK, reason)
        if self.submission.stamps:
            self.flags.append(f"{exercise.name} is newer than the notebook, and does not count")
            reason = "This exercise was not in your notebook, so it does not count."
            return self.paper.mark(exercise, Outcome.ABSENT, reason)._replace(points=0.0)
        self.flags.append(f"{exercise.name} was deleted, or is newer than the notebook")
        return self.paper.mark(exercise, Outcome.HELD, "This exercise is not in your notebook.")

    def _mark_prose(self, exercise: Exercise) -> Mark:
        text = _prose(self.submission, self.paper, exercise)
        if text == "":
            return self.paper.mark(exercise, Outcome.BLANK, "Not answered.")
        reason = "Its cell was not found in your notebook." if text is None else ""
        return self.paper.mark(exercise, Outcome.HELD, reason)._replace(answer=text or "")


def _prose(submission: Submission, paper: Paper, exercise: Exercise) -> str | None:
    """The student's answer in prose, with cells that they added below it. None if it is lost."""
    given = {cell.id: cell.source for cell in paper.blank.cells}
    ids = [cell.id for cell in submission.cells]
    if exercise.answer is None or exercise.answer.id not in ids:
        return None
    first, *later = submission.cells[ids.index(exercise.answer.id) :]
    texts = [first.source]
    for cell in later:
        if cell.id in given or cell.cell_type != "markdown":
            break
        texts.append(cell.source)
    return "" if texts == [given[first.id]] else "\n\n".join(texts)
