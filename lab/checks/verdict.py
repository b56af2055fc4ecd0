"""Holding a student's answer against the right one, and against the usual wrong ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..notices import describe, notice
from . import hints
from .compare import same


class Case(NamedTuple):
    """One input, the right result, and what each known mistake gives (None if it fails)."""

    inputs: Any
    expected: Any
    wrong: dict[str, Any]


class Verdict(NamedTuple):
    """``kind`` is "good", "bad" or "open"; ``mistake`` is the known one that fits, if any."""

    kind: str
    text: str
    detail: str = ""
    mistake: str | None = None

    @property
    def share(self) -> float:
        """The share of the points that the answer has earned, from 0 to 1."""
        return float(self.kind == "good")


class _PartlyRight(Verdict):
    """A verdict on an answer of several parts, some of which are right."""

    right: Sequence[bool] = (False,)

    @property
    def share(self) -> float:
        return sum(self.right) / len(self.right)


class Refused(AssertionError):
    """A hidden test has failed, with this ``verdict``."""

    def __init__(self, title: str, verdict: Verdict) -> None:
        super().__init__(f"{title}: {verdict.text}\n{verdict.detail}")
        self.verdict = verdict


def with_share(verdict: Verdict, right: Sequence[bool]) -> Verdict:
    """A verdict that also says how many parts are ``right``, if some are and some are not."""
    if all(right) or not any(right):
        return verdict
    count = f"{sum(right)} of {len(right)} parts {'is' if sum(right) == 1 else 'are'} right."
    partly = _PartlyRight(*verdict._replace(detail=f"{count}\n{verdict.detail}".strip()))
    partly.right = right
    return partly


def mark(
    attempt: Callable[[Any], Any],
    cases: Sequence[Case],
    tolerance: float,
    explain: Callable[[Case, Any], str],
    names: Sequence[str] = (),
    exact_zeros: bool = False,
) -> Verdict:
    """Try every case. ``attempt`` gives the answer for inputs; ``explain`` lays out a failure."""
    results = []
    for case in cases:
        try:
            results.append(attempt(case.inputs))
        except NotImplementedError:
            return Verdict("open", "not written yet. Replace the line that raises with your code.")
        except Exception as error:
            results.append(error)
    pairs = list(zip(results, cases, strict=True))
    is_right = lambda got, case: same(got, case.expected, tolerance, exact_zeros)
    failed = [pair for pair in pairs if not is_right(*pair)]
    if not failed:
        few = {1: "right.", 2: "right on both inputs."}
        return Verdict("good", few.get(len(cases), f"right on all {len(cases)} inputs."))
    got, case = failed[0]
    detail = explain(case, got)
    if isinstance(got, Exception):
        cause = hints.on_exception(got, names, case.inputs)
        return Verdict("bad", f"your code stopped with an error.{cause}", detail)
    for mistake in case.wrong:
        usable = [(r, c.wrong[mistake]) for r, c in pairs if c.wrong[mistake] is not None]
        if case.wrong[mistake] is not None and all(same(r, w, tolerance) for r, w in usable):
            return Verdict("bad", f"not yet.\nLikely cause: {mistake}", detail, mistake)
    if not exact_zeros and all(hints.is_rounded(r, c.expected, tolerance) for r, c in failed):
        return Verdict("open", "right so far; give more digits.", detail)
    return Verdict("bad", "not yet." + hints.on_result(got, case.expected, tolerance), detail)


def table(rows: Sequence[tuple[str, Any]]) -> str:
    """Named values, one below the other."""
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:>{width}} = {show(value, width + 3)}" for name, value in rows)


def given_notice(title: str, given: Mapping[str, Any]) -> str:
    """HTML that lists what a question or a problem gives."""
    rows = [f"{name} = {show(value, len(name) + 3)}" for name, value in given.items()]
    return notice("open", f"{title}. You are given:", "\n".join(rows))


def show(value: Any, indent: int = 0) -> str:
    """A value as a student would like to read it."""
    if isinstance(value, Exception):
        text = describe(value)
    elif isinstance(value, tuple | list):
        parts = [show(part, 1) for part in value]
        wide = sum(map(len, parts)) > 70 and not all(map(np.isscalar, value))
        long = wide or any("\n" in part for part in parts)
        text = (",\n " if long else ", ").join(parts)
        text = f"[{text}]" if isinstance(value, list) else f"({text}{',' * (len(parts) == 1)})"
    elif isinstance(value, np.ndarray):
        digits: Any = {"float_kind": lambda x: f"{x:.7g}"}
        text = np.array2string(value, threshold=40, separator=", ", formatter=digits)
    elif isinstance(value, float | np.number):
        text = f"{value:.7g}"
    else:
        text = str(value)
    return text.replace("\n", "\n" + " " * indent)
