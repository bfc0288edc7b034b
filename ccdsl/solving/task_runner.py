"""Runs rounds of like tasks, such as the scenarios of a second stage, here or on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ccdsl.budget import Budget
from ccdsl.workers import Failure, Workers

_WORTH_SENDING = 0.25  # seconds in a round, once the workers have started


@dataclass
class TaskRunner:
    workers: Workers
    budget: Budget
    latest_seconds: float = 0.0  # of a round
    _seconds: float = 0.0  # of all rounds

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The first task shows how long the others take. One that a worker loses is done here."""
        return list(self.in_order(function, items))

    def in_order(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """A caller that runs out of time may stop early."""
        started = self.budget.elapsed
        yield from map(function, items[:1])
        rest, seconds = items[1:], (self.budget.elapsed - started) * (len(items) - 1)
        with ExitStack() as stack:
            replies: Iterable[Any] = [Failure("not sent")] * len(rest)
            if len(rest) > 1 and seconds > _WORTH_SENDING and self.workers.would_speed_up(self._seconds + seconds):
                replies = stack.enter_context(self.workers.map(function, rest, long=True)).in_order(
                    lambda: self.budget.left > 0
                )
            for item, reply in zip(rest, replies, strict=True):
                yield function(item) if isinstance(reply, Failure) else reply
        self.latest_seconds = self.budget.elapsed - started
        self._seconds += self.latest_seconds
