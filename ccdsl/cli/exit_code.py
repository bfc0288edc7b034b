"""The exit codes of the command line."""

from enum import IntEnum


class ExitCode(IntEnum):
    OK = 0
    NO_ANSWER = 1
    BAD_INPUT = 2
    FAILURE = 3
    INTERRUPTED = 130
