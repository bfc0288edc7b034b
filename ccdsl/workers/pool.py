"""The pool of idle workers. They keep their imports between calls, whether those are solver jobs or tasks."""

import atexit
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ccdsl.diagnostics import SolverError
from ccdsl.workers.packing import packed
from ccdsl.workers.worker import Failure, Role, Worker, WorkerLost

# From a task's position and the seconds to wait: its packed value or packed `Failure`, or None if it has not finished.
Poll = Callable[[int, float], bytes | None]

_TASKS = Role("tasks")


class WorkerPool:
    """Threads may share it. A worker that is lent belongs to its borrower alone."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """In a forked process, the workers are still the parent's."""
        self.idle: list[Worker] = []
        self._lock = threading.Lock()

    @contextmanager
    def lend(self, role: Role, substitute: Role | None = None) -> Iterator[Worker]:
        """A worker of this role, or a substitute that has finished starting. It is killed if it is left in a call."""
        worker = self.take(role, substitute)
        try:
            yield worker
        finally:
            if worker.is_reusable:
                with self._lock:
                    self.idle.append(worker)
            else:
                worker.process.kill()

    def take(self, role: Role, substitute: Role | None) -> Worker:
        with self._lock:
            self.idle = [worker for worker in self.idle if worker.process.poll() is None]
            for worker in sorted(self.idle, key=lambda worker: (not worker.started.is_set(), worker.role != role)):
                if worker.role == role or (worker.role == substitute and worker.started.is_set()):
                    self.idle.remove(worker)
                    return worker
        return Worker(role)

    def start(self, role: Role, substitute: Role | None = None) -> None:
        """Start a worker unless one is idle. Returns at once."""
        with self.lend(role, substitute):
            pass

    def close(self) -> None:
        for worker in self.idle:
            worker.process.kill()


POOL = WorkerPool()
atexit.register(POOL.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=POOL.forget)


def warm_up(function: Callable[[], None]) -> None:
    """Unless a worker for tasks is idle, start one that calls the function while this process does something else."""
    POOL.start(replace(_TASKS, setup=f"{function.__module__}:{function.__name__}"))


def run_task(function: bytes, argument: bytes, seconds: float, is_cancelled: Callable[[], bool]) -> bytes:
    """The packed value of a packed function, or a packed `Failure`. A crash or an overrun costs this task alone."""
    deadline = time.monotonic() + seconds
    try:
        with POOL.lend(_TASKS) as worker:
            reply = worker.call(function, argument, lambda: time.monotonic() >= deadline or is_cancelled())
    except SolverError as error:
        return packed(Failure(str(error)))
    except WorkerLost as error:
        return packed(Failure(f"it died, perhaps for lack of memory (its {error})"))
    return reply or packed(Failure("it ran past its time limit, and was stopped"))
