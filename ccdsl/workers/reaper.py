"""Ends a process's children when that process ends, however it ends. Run as a script, it is the helper that does so.

A child cannot see to that itself while a solver holds the interpreter lock, and only Linux has the kernel do it. The
helper reads the ids of processes from a pipe, and when the pipe closes it kills those that were not released.
"""

import os
import signal
import sys
from contextlib import suppress


def main() -> None:
    children: set[int] = set()
    for line in sys.stdin.buffer:
        number = int(line)
        children = children | {number} if number > 0 else children - {-number}
    for number in children:
        with suppress(OSError):
            os.kill(number, getattr(signal, "SIGKILL", signal.SIGTERM))  # on Windows, SIGTERM cannot be caught


if __name__ == "__main__":
    main()
