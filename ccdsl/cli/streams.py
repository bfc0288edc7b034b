"""Writes to standard output and standard error, surviving closed pipes and narrow encodings."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

import ccdsl

_emitted = 0


@contextmanager
def errors_as_json() -> Iterator[None]:
    """Print an input error as the command's JSON document, unless the command has printed its own."""
    before = _emitted
    try:
        yield
    except ccdsl.InputError as error:
        if _emitted == before:
            _write(sys.stdout, error.to_json() + "\n")
        raise


def show_warnings(warnings: Iterable[ccdsl.Diagnostic]) -> None:
    for warning in warnings:
        warn(f"{warning}\n")


def emit(text: str, end: str = "\n") -> None:
    """Write to standard output. A closed pipe, as after `head`, is not an error."""
    global _emitted
    _emitted += 1
    error = _write(sys.stdout, text + end)
    # Windows reports a closed pipe as an invalid argument.
    if error is not None and error.errno not in (errno.EPIPE, errno.EINVAL):
        raise unwritable("standard output", error)


def warn(text: str, end: str = "\n") -> None:
    _write(sys.stderr, text + end)


def unwritable(target: str, error: OSError) -> ccdsl.InputError:
    reason = (error.strerror or str(error)).lower()
    return ccdsl.InputError(ccdsl.Diagnostic("unwritable-file", f"cannot write to {target}: {reason}"))


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:  # closed before the process started
        return None
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Python flushes again at exit, and would complain.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None
