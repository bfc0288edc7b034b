"""One task in a child process, where a crash, a hang or a change of mind costs that task alone."""

import atexit
import os
import queue
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ccdsl.diagnostics import SolverError
from ccdsl.workers.child import Child, serve
from ccdsl.workers.packing import packed, unpacked

POLL_SECONDS = 0.05

# From a task's place and the seconds to wait: its packed value or packed `Failure`, or None if it has not finished.
Poll = Callable[[int, float], bytes | None]

_IDLE: list[Child] = []  # they keep their imports and their solvers for the next task


@dataclass(frozen=True)
class Failure:
    """Stands in the place of a task's value."""

    reason: str


def warm_up(function: Callable[[], None]) -> None:
    """Unless a child is idle, start one that calls the function while this process does something else."""
    if not _IDLE:
        _IDLE.append(Child("ccdsl.workers", f"{function.__module__}:{function.__name__}"))


def run_in_child(function: bytes, item: bytes, seconds: float, is_unwanted: Callable[[], bool]) -> bytes:
    """The packed value of the packed function at the packed item, or a packed `Failure`."""
    try:
        child, deadline = _take_child(), time.monotonic() + seconds
    except SolverError as error:
        return packed(Failure(str(error)))
    child.submit((function, item))
    while time.monotonic() < deadline and not is_unwanted():
        with suppress(queue.Empty):
            if (reply := child.messages.get(timeout=POLL_SECONDS)) is None:
                return packed(Failure(f"it died, perhaps for lack of memory (its {child.cause_of_death})"))
            _IDLE.append(child)
            return reply
    child.process.kill()
    return packed(Failure("it ran past its time limit, and was stopped"))


def serve_tasks() -> None:
    serve(tuple, lambda task, _: _reply(*task))


def _reply(function: bytes, item: bytes) -> bytes:
    try:
        return packed(unpacked(function)(unpacked(item)))
    except MemoryError:
        return packed(Failure("there was not enough memory"))
    except Exception as error:
        return packed(Failure(f"a fault in ccdsl, {type(error).__name__}: {error}"[:500]))


def _take_child() -> Child:
    with suppress(IndexError):
        while True:
            if (child := _IDLE.pop()).process.poll() is None:
                return child
    return Child("ccdsl.workers")


@atexit.register
def _close() -> None:
    for child in _IDLE:
        child.process.kill()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_IDLE.clear)
