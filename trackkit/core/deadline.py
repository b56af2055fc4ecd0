"""A limit on the time that SymPy may take.

Signals do not reach a thread, and Windows lacks the timer's; a browser has neither signals nor
subprocesses. So Python's tracing looks at the clock as functions are called. That stops any
calculation that is written in Python, and makes it up to twice as slow.
"""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_CALLS_PER_LOOK = 200


class OutOfTime(BaseException):
    """The time is up. It is no `Exception`, so that a library's own handlers let it through."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` inside the block once it has used so many seconds of the processor."""
    deadline = time.process_time() + seconds
    calls = 0

    def on_call(frame: FrameType, event: str, argument: object) -> None:
        nonlocal calls
        calls += 1
        if calls < _CALLS_PER_LOOK or _may_be_cleaning_up(frame):
            return
        calls = 0
        if time.process_time() > deadline:
            raise OutOfTime

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)


def _may_be_cleaning_up(frame: FrameType) -> bool:
    """Python drops an exception that is raised while it discards an object or a generator."""
    code = frame.f_code
    is_generator = bool(code.co_flags & inspect.CO_GENERATOR)
    is_callback = code.co_filename.endswith(("weakref.py", "_weakrefset.py"))
    return is_generator or is_callback or code.co_name in ("__del__", "__exit__")
