"""Where tasks run, and the ordered map over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

from ccdsl.workers.cores import Cores, core_count
from ccdsl.workers.packing import packed, unpacked
from ccdsl.workers.pool import Poll
from ccdsl.workers.worker import POLL_SECONDS, Failure

if TYPE_CHECKING:
    from ccdsl.workers.cluster import Cluster

Item = TypeVar("Item")
Value = TypeVar("Value")

_MAX_DEFAULT_JOBS = 8  # each holds a copy of the model, and solvers of its own
_DEFAULT_SHORT_SECONDS = 5.0  # a new process takes about two seconds to load its solvers
_EXPLICIT_SHORT_SECONDS = 1.0  # when the user has asked for jobs or a cluster


@dataclass(frozen=True)
class Batch(Generic[Value]):
    """The values of tasks that are running."""

    _poll: Poll
    _count: int
    _on_failure: Callable[[Failure], None] | None = None

    def in_order(self, has_time: Callable[[], bool] = lambda: True) -> Iterator[Value | Failure]:
        """Once the time is up, a task that has not finished is a failure."""
        for position in range(self._count):
            while (reply := self._poll(position, POLL_SECONDS if has_time() else 0)) is None and has_time():
                pass
            value = Failure("it had not finished") if reply is None else unpacked(reply)
            if reply is not None and isinstance(value, Failure) and self._on_failure:
                self._on_failure(value)
            yield value


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and how long work must be before it is spread over several processes."""

    place: Cores | Cluster
    short: float  # work of fewer seconds is not worth another process
    alone_for: float = 0.0  # seconds for which one process takes every task
    on_failure: Callable[[Failure], None] | None = field(default=None, compare=False)  # told of each task that is lost

    def would_speed_up(self, seconds: float) -> bool:
        return seconds > self.short

    @contextmanager
    def map(
        self, function: Callable[[Item], Value], items: Sequence[Item], seconds: float = math.inf, long: bool = False
    ) -> Iterator[Batch[Value]]:
        """Each task runs in another process, for so many seconds at most. Leaving the block stops them all.

        `long` says that the work is known to be worth every core. The function must belong to an importable module.
        """
        alone_for = 0.0 if long else self.alone_for
        with self.place.started(packed(function), list(map(packed, items)), seconds, alone_for) as poll:
            yield Batch(poll, len(items), self.on_failure)


HERE = Workers(Cores(1), math.inf)


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Workers for `--jobs` or `--scheduler`. With neither, more cores are taken only if the work is long."""
    if scheduler is not None:
        from ccdsl.workers.cluster import connected

        with connected(scheduler) as cluster:
            yield Workers(cluster, _EXPLICIT_SHORT_SECONDS)
    elif (width := jobs or min(core_count(), _MAX_DEFAULT_JOBS)) == 1:
        yield HERE
    elif jobs:
        yield Workers(Cores(width), _EXPLICIT_SHORT_SECONDS)
    else:
        yield Workers(Cores(width), _DEFAULT_SHORT_SECONDS, _DEFAULT_SHORT_SECONDS)
