"""Tasks on the cores of this machine."""

import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ccdsl.workers.pool import Poll, run_task


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Cores:
    """Runs up to `width` tasks at once."""

    width: int

    @contextmanager
    def started(self, function: bytes, items: Sequence[bytes], seconds: float, alone_for: float) -> Iterator[Poll]:
        """One worker starts at once, and the others after `alone_for` seconds if tasks are still waiting."""
        replies: list[Future[bytes]] = [Future() for _ in items]
        waiting, closed = deque(zip(items, replies, strict=True)), threading.Event()

        def run_waiting_tasks(delay: float) -> None:
            closed.wait(delay)
            with suppress(IndexError):
                while not closed.is_set():
                    item, reply = waiting.popleft()
                    reply.set_result(run_task(function, item, seconds, closed.is_set))

        def poll(position: int, wait_seconds: float) -> bytes | None:
            with suppress(TimeoutError):
                return replies[position].result(wait_seconds)
            return None

        delays = [0.0, *[alone_for] * (min(self.width, len(items)) - 1)]
        threads = [threading.Thread(target=run_waiting_tasks, args=(delay,), daemon=True) for delay in delays]
        try:
            for thread in threads:
                thread.start()
            yield poll
        finally:
            closed.set()
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()
