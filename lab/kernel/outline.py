"""Which cells of a lesson an answer needs."""

from collections.abc import Sequence
from typing import NamedTuple

from . import names


class Cell(NamedTuple):
    """A code cell. ``role`` is "check", "answer" or "plain".

    ``checks`` are the names of those that it sets up, or as an answer calls.
    """

    id: str
    role: str
    source: str
    checks: Sequence[str] = ()
    makes_kit: bool = False


class Outline:
    """A lesson's code cells, which are known here by their numbers."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = cells
        self._givers: dict[int, dict[str, int]] = {}

    def takes(self, number: int) -> frozenset[str]:
        """The names that a cell needs. An answer needs its check, even if it forgets to call it."""
        cell = self.cells[number]
        return names.of(cell.source).takes.union(cell.checks if cell.role == "answer" else ())

    def givers(self, number: int) -> dict[str, int]:
        """For each of those names, the latest cell before this one that gives it."""
        if number in self._givers:
            return self._givers[number]
        earlier = list(range(number))
        if self.cells[number].role == "check":  # what a student defines must not break a check
            earlier.sort(key=lambda k: self.cells[k].role != "answer")
        # A star import is asked only for what no other cell gives.
        earlier.sort(key=lambda k: not names.of(self.cells[k].source).gives_any)
        found: dict[str, int] = {}
        for giver in earlier:
            found |= dict.fromkeys(self._gives(giver, number), giver)
        self._givers[number] = found
        return found

    def after(self, number: int) -> list[int]:
        """The cells that must run first: the givers, their checks' answers, and earlier kits."""
        givers = set(self.givers(number).values())
        kits = {
            k for k in range(number) if self.cells[k].makes_kit and self.cells[number].makes_kit
        }
        is_answer = self.cells[number].role == "answer"
        return sorted(givers | kits | (set() if is_answer else self._answers(givers, number)))

    def needed_by(self, number: int) -> list[int]:
        """All the cells that must run before this one, in their order."""
        needed: set[int] = set()
        waiting = set(self.after(number))
        while waiting:
            needed |= waiting
            waiting = {k for cell in waiting for k in self.after(cell)} - needed
            # A kit chooses at each call, so an answer counts even if it stands after the kit.
            waiting |= self._answers(needed, number) - needed
        return sorted(needed)

    def _gives(self, giver: int, taker: int) -> frozenset[str]:
        cell = self.cells[giver]
        own = names.of(cell.source)
        if cell.role == "check" and self.cells[taker].role != "check":
            return self.takes(taker).intersection(cell.checks)  # its helpers stay out of sight
        return self.takes(taker) if own.gives_any else self.takes(taker) & own.gives

    def _answers(self, cells: set[int], before: int) -> set[int]:
        """The answers to the checks among these cells."""
        return {
            k
            for k, cell in enumerate(self.cells[:before])
            if cell.role == "answer"
            and any(self.givers(k).get(name) in cells for name in cell.checks)
        }
