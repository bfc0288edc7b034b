"""Abandoning a computation that never looks at the clock, in the way that Ctrl-C would."""

import ctypes
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Value = TypeVar("Value")

_POLL_SECONDS = 0.05
# An exception in the midst of these could leave a lock held, or a process without an owner.
_UNSAFE_MODULES = ("threading", "queue", "subprocess", "concurrent", "contextlib", "warnings", "weakref", __name__)


class OutOfTime(BaseException):
    """The work was left unfinished. Like `KeyboardInterrupt`, it passes through `except Exception`."""


def watched(work: Callable[[], Value], is_overdue: Callable[[], bool]) -> Value:
    """Do the work in this thread, and raise `OutOfTime` in it once it is overdue. A call into C ends first."""
    thread, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()

    def watch(outer_frame: FrameType) -> None:
        while not finished.wait(_POLL_SECONDS):
            with lock:
                if finished.is_set() or (modules := _modules_under(outer_frame, thread)) is None:
                    return
                if is_overdue() and _can_be_abandoned(modules):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(OutOfTime))

    threading.Thread(target=watch, args=(sys._getframe(),), daemon=True).start()
    try:
        return work()
    finally:
        with lock:
            finished.set()


def _modules_under(outer_frame: FrameType, thread: int) -> list[str] | None:
    """The modules of the calls that a frame is waiting for, innermost first. None once it has returned."""
    frame, modules = sys._current_frames().get(thread), []
    while frame is not None and frame is not outer_frame:
        modules.append(str(frame.f_globals.get("__name__")))
        frame = frame.f_back
    return None if frame is None else modules


def _can_be_abandoned(modules: list[str]) -> bool:
    """Not during an import either, which might not succeed a second time."""
    return (
        bool(modules)
        and not modules[0].startswith(_UNSAFE_MODULES)
        and not any("importlib" in name for name in modules)
    )
