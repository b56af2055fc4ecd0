"""Running code in a process of its own, which is ended if the code will not stop."""

import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from ...kernel import worker
from .. import lessons

_START_SECONDS = 600  # for importing the libraries, on the slowest of machines


class Stopped(Exception):
    """A job did not reach its end."""


class OutOfTime(Stopped):
    """It was silent for too long."""


class Interrupted(Exception):
    """The workers have been closed."""


class Workers:
    """One worker for each thread that asks. Each imports the libraries once, for all its jobs."""

    def __init__(self) -> None:
        self._running: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._is_closed = False

    def run(
        self, job: Callable[[], Iterator[Any]], files: Mapping[Path, bytes], seconds: float
    ) -> Iterator[Any]:
        """What ``job()`` yields, in a scratch folder of ``files``, each within so many seconds."""
        own = self._own()
        is_ready = False
        with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            try:
                lessons.create_all(Path(scratch), dict(files))
                own.send(worker.Job(job, scratch))
                message = own.receive(_START_SECONDS)
                while not isinstance(message, worker.Ended | None):
                    yield message
                    message = own.receive(seconds)
                if self._is_closed:
                    raise Interrupted
                is_ready = message is not None and message.takes_more
                if message is None or not message.in_good_order:
                    raise Stopped
            finally:
                if not is_ready:
                    self._running.pop(threading.get_ident(), own).kill()

    def close(self) -> None:
        """End every worker, and the jobs that are under way."""
        with self._lock:
            self._is_closed = True
            for running in list(self._running.values()):
                running.kill()

    def _own(self) -> "_Worker":
        with self._lock:
            if self._is_closed:
                raise Interrupted
            if threading.get_ident() not in self._running:
                self._running[threading.get_ident()] = _Worker()
            return self._running[threading.get_ident()]


class _Worker:
    def __init__(self) -> None:
        env = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
        env.pop("TRACKKIT_SEED", None)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {worker.__name__} as w; w.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=env,
            start_new_session=True,  # so that what a student's code starts ends with it
        )
        self._messages: queue.Queue[Any] = queue.Queue()
        threading.Thread(target=self._listen, args=[self._process.stdout], daemon=True).start()

    def send(self, job: worker.Job) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # it has ended, which `receive` will show
            worker.write(job, self._process.stdin)

    def receive(self, seconds: float) -> Any:
        """The next message, or None if the worker has ended."""
        try:
            return self._messages.get(timeout=seconds)
        except queue.Empty:
            raise OutOfTime from None

    def kill(self) -> None:
        if sys.platform != "win32" and self._process.returncode is None:
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self, stream: IO[bytes]) -> None:
        with stream:
            for message in worker.read(stream):
                self._messages.put(message)
        self._messages.put(None)
