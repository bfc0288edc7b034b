"""Worker processes that stay alive between solves. It imports little, so that they can be started early."""

import atexit
import os
import threading
import time
from pathlib import Path

from ccdsl.diagnostics import SolverError
from ccdsl.workers.child import Child

_POLL_SECONDS = 0.01


class Worker(Child):
    """Its greeting, once its imports are done, is the names of the solvers that cvxpy has."""

    def __init__(self, with_cvxpy: bool) -> None:
        super().__init__("ccdsl.backends.worker", "cvxpy" if with_cvxpy else "direct")
        self.with_cvxpy = with_cvxpy

    def processor_ticks(self) -> int | None:
        """None where the system does not say."""
        try:
            fields = Path(f"/proc/{self.process.pid}/stat").read_text("ascii", "replace").rpartition(")")[2].split()
        except OSError:
            return None
        return int(fields[11]) + int(fields[12])


class _Pool:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.idle: list[Worker] = []
        self._lock = threading.Lock()

    def take(self, with_cvxpy: bool) -> Worker:
        with self._lock:
            self.idle = [worker for worker in self.idle if worker.process.poll() is None]
            for worker in sorted(self.idle, key=lambda worker: (not worker.started.is_set(), worker.with_cvxpy)):
                if worker.with_cvxpy == with_cvxpy or (worker.with_cvxpy and worker.started.is_set()):
                    self.idle.remove(worker)
                    return worker
        return Worker(with_cvxpy)

    def give_back(self, worker: Worker) -> None:
        with self._lock:
            self.idle.append(worker)

    def close(self) -> None:
        for worker in self.idle:
            worker.process.kill()


POOL = _Pool()
atexit.register(POOL.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=POOL.forget)


def prepare() -> None:
    """Start a worker that imports cvxpy, and one for the solves that need not wait for it. Returns at once."""
    for with_cvxpy in (True, False):
        POOL.give_back(POOL.take(with_cvxpy))


def cvxpy_solvers() -> tuple[str, ...]:
    worker = POOL.take(with_cvxpy=True)
    try:
        while not worker.started.is_set():  # neither the time limit nor, on Windows, Ctrl-C would end a wait
            time.sleep(_POLL_SECONDS)
        if worker.greeting is None:
            raise SolverError(f"cvxpy could not be loaded: its {worker.cause_of_death}")
        return worker.greeting
    finally:
        POOL.give_back(worker)
