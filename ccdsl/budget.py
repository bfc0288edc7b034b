"""The time that a solve may take, its division among stages, and the record of what the clock cut short."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

from ccdsl.watchdog import watched

Value = TypeVar("Value")
Stop = Literal["time_limit", "proof_limit", "interrupted"]

GRACE = 1.0  # seconds past the limit for a solver to stop and its point to be checked; then work is abandoned
_GRAVEST_FIRST: tuple[Stop, ...] = ("interrupted", "time_limit", "proof_limit")


@dataclass
class _Record:
    """What all the parts of one budget share."""

    clock: Callable[[], float]
    started: float
    interrupted_at: float = math.inf
    cuts: set[Stop] = field(default_factory=set)


@dataclass(frozen=True)
class Budget:
    """A deadline. Work asks `has_time` before it goes on, and each refusal is recorded with its cause."""

    _record: _Record
    _deadline: float = math.inf
    _cause: Stop = "time_limit"
    _assured_until: float = -math.inf  # even after the deadline or an interrupt

    @staticmethod
    def start(clock: Callable[[], float] = time.monotonic) -> Budget:
        """Without a limit so far."""
        return Budget(_Record(clock, clock()))

    def limited_to(self, seconds: float | None) -> Budget:
        """Counted from the start."""
        return self if seconds is None else replace(self, _deadline=min(self._deadline, self._record.started + seconds))

    def part(self, share: float = 1.0, cap: float = math.inf) -> Budget:
        """A share of the time left, or of the cap if that is less. A cap is ccdsl's own, and not the user's limit."""
        now, left = self._record.clock(), self.left
        deadline = now + share * min(cap, left)
        cause = "proof_limit" if cap < left else self._cause
        return Budget(self._record, deadline, cause, min(deadline, self._assured_until))

    def leaving(self, seconds: float, of: Budget) -> Budget:
        """This budget, ending early enough that so many seconds of an enclosing one remain."""
        deadline = of._end - seconds
        return self if self._end <= deadline else Budget(self._record, deadline, of._cause)

    def at_least(self, seconds: float) -> Budget:
        """With so many seconds from now in any case, for work without which a point would be lost."""
        return replace(self, _assured_until=self._record.clock() + seconds)

    def one_of(self, tasks: int) -> Budget:
        """For the first of so many tasks. It gets more than an equal share, as most tasks need next to none."""
        return self.part(tasks**-0.5)

    @property
    def _end(self) -> float:
        return max(min(self._deadline, self._record.interrupted_at), self._assured_until)

    @property
    def elapsed(self) -> float:
        return self._record.clock() - self._record.started

    @property
    def left(self) -> float:
        return max(0.0, self._end - self._record.clock())

    def has_time(self) -> bool:
        if self.left > 0:
            return True
        self.record_cut()
        return False

    def record_cut(self) -> None:
        self._record.cuts.add(self._cause)

    def interrupt(self) -> None:
        self._record.interrupted_at = min(self._record.interrupted_at, self._record.clock())
        self._record.cuts.add("interrupted")

    @property
    def stopped(self) -> Stop | None:
        """The gravest cause that has cut any part short."""
        return next((cause for cause in _GRAVEST_FIRST if cause in self._record.cuts), None)

    def enforce(self, work: Callable[[], Value], grace: float = GRACE) -> Value:
        """Raises `OutOfTime` if the work is still running so many seconds after the deadline."""
        return watched(work, lambda: self._record.clock() > self._end + grace and not self.has_time())
