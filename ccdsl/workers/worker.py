"""The parent's end of a worker: a child process that calls pickled functions, and can be killed at any moment.

The child runs a module of its own, so the caller's script or notebook is never imported again.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ccdsl.diagnostics import SolverError
from ccdsl.workers.processes import REAPER, detached
from ccdsl.workers.threads import ONE_THREAD

POLL_SECONDS = 0.05
LONGEST_REASON = 500  # characters

_ENVIRONMENT = {**ONE_THREAD, "PYTHONIOENCODING": "utf-8"}
_KEPT_ERROR_LINES = 20
_SECONDS_TO_EXIT = 1.0  # for a child that has closed its channel
_HUNG_POLLS = 200  # in a row without using the processor


@dataclass(frozen=True)
class Failure:
    """Why a call in a worker gave no value. It is returned in place of that value."""

    reason: str


class WorkerLost(Exception):
    """The worker died or hung during a call. The message says which, as in "process ended with code 1"."""


@dataclass(frozen=True)
class Role:
    """What a worker is kept for. It loads `setup` as it starts: a module, or `module:function` to call."""

    name: str
    setup: str = field(default="", compare=False)


class Worker:
    """One child process. It takes one call at a time."""

    def __init__(self, role: Role) -> None:
        self.role = role
        self.started = threading.Event()  # its setup is done, or it has died
        self.setup_value: Any = None  # what the setup function returned
        self.is_reusable = True  # False during a call, and after one that did not end well
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()  # updates, a reply as bytes, or None if it died
        self._error_lines: deque[bytes] = deque(maxlen=_KEPT_ERROR_LINES)
        path = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).parents[2])])
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ccdsl.workers", role.setup],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": path},
                **detached(),
            )
        except OSError as error:
            raise SolverError(f"The solver's process could not be started: {error}") from error
        REAPER.adopt(self.process.pid)
        threading.Thread(target=self._read_messages, daemon=True).start()

    def call(
        self,
        function: bytes,
        argument: bytes,
        should_stop: Callable[[], bool],
        on_update: Callable[[Any], None] | None = None,
        detect_hangs: bool = False,
    ) -> bytes | None:
        """The packed value of a packed function, or a packed `Failure`; None if it was told to stop first.

        With `on_update`, the function gets a second argument, which sends an update to it. A call counts as hung if it
        stops using the processor, so `detect_hangs` does not suit one that waits for workers of its own.
        """
        self.is_reusable = False
        threading.Thread(target=self._write, args=((function, argument, on_update is not None),), daemon=True).start()
        ticks, idle_polls = None, 0
        while not (should_stop() and self._messages.empty()):
            try:
                message = self._messages.get(timeout=POLL_SECONDS)
            except queue.Empty:
                previous, ticks = ticks, self._processor_ticks() if detect_hangs else None
                idle_polls = idle_polls + 1 if ticks is not None and ticks == previous else 0
                if idle_polls >= _HUNG_POLLS:
                    raise WorkerLost("process hung") from None
                continue
            if message is None:
                raise WorkerLost(self.cause_of_death)
            if isinstance(message, bytes):
                self.is_reusable = True
                return message
            if on_update is not None:
                on_update(message)
        return None

    @property
    def cause_of_death(self) -> str:
        """Its exit code, and the last error that it printed."""
        lines = [line.decode("utf-8", "replace").rstrip() for line in list(self._error_lines)]
        errors = [line for line in lines if line.partition(":")[0].endswith(("Error", "Exception"))]
        last = next(filter(None, reversed(errors or lines)), "").strip()[:LONGEST_REASON]
        return f"process ended with code {self.process.returncode}" + f": {last}" * bool(last)

    def _processor_ticks(self) -> int | None:
        """None where the system does not say."""
        try:
            fields = Path(f"/proc/{self.process.pid}/stat").read_text("ascii", "replace").rpartition(")")[2].split()
        except OSError:
            return None
        return int(fields[11]) + int(fields[12])

    def _write(self, message: object) -> None:
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):  # the reader reports its death
            pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()

    def _read_messages(self) -> None:
        process = self.process
        assert process.stdout is not None
        error_reader = threading.Thread(target=self._read_errors, daemon=True)
        error_reader.start()
        with suppress(OSError), process:
            with suppress(Exception):  # the end of the channel, perhaps in the middle of a message
                self.setup_value = pickle.load(process.stdout)
                self.started.set()
                while True:
                    self._messages.put(pickle.load(process.stdout))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_EXIT)
            process.kill()
            error_reader.join(_SECONDS_TO_EXIT)
        process.wait()
        REAPER.release(process.pid)
        self._messages.put(None)
        self.started.set()

    def _read_errors(self) -> None:
        assert self.process.stderr is not None
        with suppress(OSError, ValueError):
            for line in self.process.stderr:
                self._error_lines.append(line)
