"""What all kinds of check share: the latest answer, its verdict, and the form for a handout."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .. import registry
from ..notices import SIGNS, notice
from . import authorship, display, hints, packing, progress
from .verdict import Case, Refused, Verdict

Function = Callable[..., Any]


class Task:
    """A check. Its kinds differ in `mark`."""

    title: str
    tolerance: float
    names: Sequence[str]
    cases: list[Case]
    verdict: Verdict
    answer: Any = None
    answer_cell = ""
    file = ""  # the file in checks/ that it came from, if any
    worked: Function | None = None  # what stands in for the answer in a kit
    _successor: Task | None = None

    def _open(self, title: str, tolerance: float, names: Sequence[str], cases: list[Case]) -> None:
        self.title = title
        self.tolerance = tolerance
        self.names = names
        self.cases = cases
        self.verdict = Verdict("open", "not checked yet.")
        self.watchers: list[Callable[[], None]] = []  # each is called after a new verdict
        self._own_cell = registry.cell_text()
        earlier, _ = registry.exercises.get(title, (None, 0))
        if earlier is not None and self._own_cell and earlier._own_cell == self._own_cell:
            self._take_over(earlier)
        registry.enter(registry.exercises, title, self)

    def _take_over(self, earlier: Task) -> None:
        """The set-up cell has run again. That undoes nothing that the student has done."""
        for name in ("answer", "answer_cell", "verdict", "worked", "watchers"):
            setattr(self, name, getattr(earlier, name))
        earlier._successor = self

    def latest(self) -> Task:
        """This check, or the one that its cell has made since."""
        return self if self._successor is None else self._successor.latest()

    def check(self, answer: Any) -> None:
        """Show the verdict on an answer. Never raises, so that a lesson always runs to its end."""
        if doubt := authorship.doubt(answer, self.worked):
            self._conclude(None, Verdict("bad", doubt))
        else:
            answer = authorship.unwrapped(answer)
            self._conclude(answer, self.mark(answer))

    def _conclude(self, answer: Any, verdict: Verdict) -> None:
        """Keep a verdict, and show it."""
        self.answer = answer
        self.answer_cell = registry.cell_text()
        self.verdict = verdict
        text = f"{SIGNS[verdict.kind]} {self.title}: {verdict.text}"
        display.show_html(notice(verdict.kind, text, verdict.detail))
        progress.record(self.file, self.title, verdict.kind)
        for watcher in self.watchers:
            watcher()

    def grade(self, answer: Any) -> None:
        """Raise unless the answer is right. This is the hidden test that nbgrader scores."""
        if authorship.is_worked(answer, self.worked):
            raise Refused(self.title, Verdict("bad", authorship.WORKED))
        self._require(self.mark(authorship.unwrapped(answer)))

    def _require(self, verdict: Verdict) -> None:
        if verdict.kind != "good":
            raise Refused(self.title, verdict)

    def mark(self, answer: Any) -> Verdict:
        """The verdict on an answer, without showing it."""
        raise NotImplementedError

    def drawable(self) -> Function | None:
        """The latest answer as a function that a panel can call, or None."""
        return self.answer if callable(self.answer) else None

    def pack(self) -> str:
        """The check as data, without the code of the reference and the mistakes."""
        cases = [tuple(case) for case in self.cases]
        return packing.pack([self.title, self.tolerance, list(self.names), cases, *self._extras()])

    @classmethod
    def unpack(cls, text: str) -> Self:
        """The check that `pack` wrote. Handouts call this."""
        title, tolerance, names, cases, *extras = packing.unpack(text)
        task = cls.__new__(cls)
        task._open(title, tolerance, names, [Case(*case) for case in cases])
        task._restore(*extras)
        return task

    def _extras(self) -> list[Any]:
        """What else a kind of check packs. `_restore` gets it, or nothing from an old handout."""
        return []

    def _restore(self, *extras: Any) -> None:
        """Take what `_extras` gave."""


def generator(title: str) -> np.random.Generator:
    """The same numbers every time, unless a handout is being made with a seed of its own."""
    return seeded(current_seed(), title)


def current_seed() -> str:
    """The seed of the handout that is being made or graded; else the empty one."""
    return os.environ.get("TRACKKIT_SEED", "")


def seeded(seed: str, title: str) -> np.random.Generator:
    """The numbers of one check under one seed."""
    return np.random.default_rng(zlib.crc32(f"{seed} {title}".encode()))


def unanswered(answer: Any) -> Verdict | None:
    """The verdict on an answer that is still None, wholly or in part."""
    parts = answer if isinstance(answer, tuple) else (answer,)
    if all(part is None for part in parts):
        return Verdict("open", "not answered yet.")
    if any(part is None for part in parts):
        return Verdict("open", "one part is still None. The check needs them all.")
    return None


def advised(verdict: Verdict, answer: Any, inputs: Sequence[Any] = ()) -> Verdict:
    """A verdict, with a word on the code if the answer is wrong in no known way."""
    if verdict.kind != "bad" or verdict.mistake:
        return verdict
    return verdict._replace(text=verdict.text + hints.on_code(answer, inputs))
