"""A process that runs jobs for `trackkit grade`, each on a clean slate.

Importing the libraries takes longer than most notebooks do. So where it is safe, on Linux, a worker
imports them once and forks for each job. Elsewhere it runs one job, and ends.
"""

import os
import pickle
import sys
import threading
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import IO, Any, NamedTuple

_PRELOADED = (
    "IPython.core.interactiveshell",
    "matplotlib.pyplot",
    "scipy.optimize",
    "scipy.stats",
    "sympy.tensor.tensor",  # which SymPy would load with its first sum
    "trackkit_lab.checks.lines",
    "trackkit_lab.kernel.draw",
    "trackkit_lab.kernel.grade",
    "trackkit_lab.panels.panel",
)
_GOOD_ORDER = 64  # the status of a job that reached its end; a student's `os._exit` gives 0 or 1


class Job(NamedTuple):
    """A generator to run, each of whose values is sent back, and the folder to run it in."""

    work: Callable[[], Iterator[Any]]
    folder: str


class Ended(NamedTuple):
    """The last message of a job."""

    in_good_order: bool
    takes_more: bool


def write(message: Any, stream: IO[bytes]) -> None:
    """Send a message, on a line of its own even if the one before was cut short."""
    stream.write(b"\n" + b64encode(pickle.dumps(message)) + b"\n")
    stream.flush()


def read(stream: IO[bytes]) -> Iterator[Any]:
    """The messages, until the stream is closed."""
    for line in stream:
        with suppress(ValueError, EOFError, pickle.UnpicklingError):
            yield pickle.loads(b64decode(line))


def serve() -> None:
    """Take jobs from the standard input, and answer on the standard output."""
    jobs = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    if sys.platform != "linux":
        _run(next(read(jobs)), answers, nowhere)
        write(Ended(in_good_order=True, takes_more=False), answers)
        os._exit(0)
    for module in _PRELOADED:
        with suppress(ImportError):
            import_module(module)
    for job in read(jobs):
        child = os.fork()
        if child == 0:
            threading.Thread(target=_end_with, args=[jobs.fileno()], daemon=True).start()
            try:
                _run(job, answers, nowhere)
                os._exit(_GOOD_ORDER)
            finally:
                os._exit(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        with suppress(BrokenPipeError):
            write(Ended(in_good_order=status == _GOOD_ORDER, takes_more=True), answers)
    os._exit(0)


def _run(job: Job, answers: IO[bytes], nowhere: int) -> None:
    os.dup2(nowhere, 2)
    os.chdir(job.folder)
    sys.path.insert(0, job.folder)
    for message in job.work():
        write(message, answers)


def _end_with(jobs: int) -> None:
    """No job comes while one runs, so this waits until the command has been killed."""
    os.read(jobs, 1)
    os._exit(1)
