"""A child process that answers pickled messages, and can be killed at any moment.

It is started as a module of its own, so the caller's script or notebook is never imported again.
"""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from ccdsl.diagnostics import SolverError
from ccdsl.workers.packing import packed
from ccdsl.workers.processes import REAPER, detached

Send = Callable[[Any], None]

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
_ENVIRONMENT = {**dict.fromkeys((*_THREAD_LIMITS, "VECLIB_MAXIMUM_THREADS"), "1"), "PYTHONIOENCODING": "utf-8"}
_KEPT_LINES, _LONGEST_CAUSE = 20, 400
_SECONDS_TO_END = 1.0  # for a child that has closed its channel


class Child:
    """The parent's end. The module calls `serve`."""

    def __init__(self, module: str, *arguments: str) -> None:
        self.greeting: Any = None  # None if it died first
        self.started = threading.Event()  # it has sent its greeting, or it has died
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()  # None once it has died
        self._complaints: deque[bytes] = deque(maxlen=_KEPT_LINES)
        path = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).parents[2])])
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": path},
                **detached(),
            )
        except OSError as error:
            raise SolverError(f"The solver's process could not be started: {error}") from error
        REAPER.adopt(self.process.pid)
        threading.Thread(target=self._attend, daemon=True).start()

    @property
    def cause_of_death(self) -> str:
        """Its exit code, and the last thing that it said on standard error."""
        lines = [line.decode("utf-8", "replace").rstrip() for line in list(self._complaints)]
        errors = [line for line in lines if line.partition(":")[0].endswith(("Error", "Exception"))]
        said = next(filter(None, reversed(errors or lines)), "").strip()[:_LONGEST_CAUSE]
        return f"process ended with code {self.process.returncode}" + f": {said}" * bool(said)

    def _attend(self) -> None:
        process = self.process
        assert process.stdout is not None
        listener = threading.Thread(target=self._keep_complaints, daemon=True)
        listener.start()
        with suppress(OSError), process:
            with suppress(Exception):  # the end of the channel, perhaps in the middle of a message
                self.greeting = pickle.load(process.stdout)
                self.started.set()
                while True:
                    self.messages.put(pickle.load(process.stdout))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_END)
            process.kill()
            listener.join(_SECONDS_TO_END)
        process.wait()
        REAPER.release(process.pid)
        self.messages.put(None)
        self.started.set()

    def _keep_complaints(self) -> None:
        assert self.process.stderr is not None
        with suppress(OSError, ValueError):
            for line in self.process.stderr:
                self._complaints.append(line)

    def submit(self, message: object) -> None:
        payload = packed(message)

        def write() -> None:
            assert self.process.stdin is not None
            with suppress(OSError, ValueError):  # the reader reports its death
                self.process.stdin.write(payload)
                self.process.stdin.flush()

        threading.Thread(target=write, daemon=True).start()


def serve(greet: Callable[[], object], answer: Callable[[Any, Send], object]) -> None:
    """The child's end: send a greeting, then an answer to each message, until the parent has gone."""
    # The pipes move to private handles. Solvers print to the standard ones; and on Windows a library hangs while it
    # loads if another thread is reading one of them (CPython issue 78961).
    source, channel, lock = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), threading.Lock()
    with open(os.devnull, "r+b") as nowhere:
        for standard in (0, 1):
            os.dup2(nowhere.fileno(), standard)

    def send(message: object) -> None:
        with lock:
            pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
            channel.flush()

    gc.disable()  # imports make many objects and no garbage
    send(greet())
    gc.freeze()
    gc.enable()
    while (message := _received(source)) is not None:
        send(answer(message, send))


def _received(source: BinaryIO) -> Any:
    """In the thread that does the work, so that no read is pending while a library loads."""
    try:
        return pickle.load(source)[-1]
    except EOFError:
        os._exit(0)
