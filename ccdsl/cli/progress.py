"""The progress of a long solve, on standard error."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import ccdsl
from ccdsl.cli.streams import warn
from ccdsl.output.report.figures import chance_figure, number, percent

QUIET_SECONDS = 2.5  # a shorter solve shows no progress
TERMINAL_PERIOD = 0.2  # seconds between updates of the line on a terminal
LOG_PERIOD = 10.0  # seconds between lines in a file or a pipe


@contextmanager
def live_progress() -> Iterator[Callable[[ccdsl.Progress], None]]:
    """Yield an `on_progress` function. A thread prints the latest, so the clock runs while a solver is silent."""
    latest = ccdsl.Progress("compiling the model", None, None, None, 0.0)
    started = time.monotonic()
    finished = threading.Event()
    terminal = sys.stderr is not None and sys.stderr.isatty()

    def update(progress: ccdsl.Progress) -> None:
        nonlocal latest
        latest = progress

    def show() -> None:
        pause, width = QUIET_SECONDS, 0
        while not finished.wait(pause):
            line = describe(latest, time.monotonic() - started)
            if terminal:
                pause, width = TERMINAL_PERIOD, shutil.get_terminal_size().columns - 1
                warn(f"\r{line[:width]:<{width}}", end="")
            else:
                pause = LOG_PERIOD
                warn(line)
        if width:
            warn(f"\r{' ' * width}\r", end="")

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        finished.set()
        thread.join()


def describe(progress: ccdsl.Progress, seconds: float) -> str:
    parts = [f"[{seconds:.0f} s] {progress.stage}"]
    if progress.incumbent is not None:
        parts.append(f"best {_figure(progress.incumbent)}")
    if progress.bound is not None:
        parts.append(f"bound {_figure(progress.bound)}")
    if progress.gap is not None:
        parts.append(f"gap {percent(progress.gap)}")
    return ", ".join(parts)


def _figure(value: float) -> str:
    """An objective or a bound. It may be a probability, which must not be rounded up to 1."""
    return chance_figure(value) if 0 < value < 1 else number(value)
