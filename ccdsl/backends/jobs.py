"""Running one job in a worker, which is killed if the solver overruns, hangs or is interrupted."""

import math
import queue
import time
from collections import deque
from dataclasses import replace

from ccdsl.arrays import Floats
from ccdsl.backends.messages import DIRECT_SOLVERS, Claim, Job, Notify, Update
from ccdsl.backends.pool import POOL, Worker
from ccdsl.budget import Budget

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 0.6  # for a solver to stop by itself at its time limit
_EARLY, _EARLY_SECONDS = 0.05, 0.15  # a solver that stops with only this share and this much left was out of time
_HUNG_POLLS = 100  # in a row without using the processor
_KEPT_INCUMBENTS = 5


def run_job(job: Job, budget: Budget, notify: Notify) -> Claim:
    """The solver's claim, or one made from its updates if it had to be stopped."""
    seconds = budget.left
    claim = _run_until(job, time.monotonic() + seconds, notify)
    if claim.ending == "limit" and budget.left <= _EARLY * seconds + _EARLY_SECONDS < math.inf:
        budget.record_cut()
    return claim


def _run_until(job: Job, deadline: float, notify: Notify) -> Claim:
    worker = POOL.take(with_cvxpy=job.solver not in DIRECT_SOLVERS)
    incumbents: deque[Floats] = deque(maxlen=_KEPT_INCUMBENTS)
    bound, reusable = -float("inf"), True

    def record(update: Update) -> None:
        nonlocal bound
        bound = max(bound, update.bound)
        if update.point is not None:
            incumbents.appendleft(update.point)
        notify(update)

    try:
        while not worker.started.wait(_POLL_SECONDS) and time.monotonic() < deadline:
            pass
        if (seconds := deadline - time.monotonic()) <= 0:
            return Claim("limit")
        reusable = False
        worker.submit(replace(job, request=replace(job.request, time_limit=seconds)))
        claim, reusable = _await_claim(worker, deadline + _GRACE_SECONDS, record)
    except KeyboardInterrupt:
        claim = Claim("interrupted")
    finally:
        if reusable:
            POOL.give_back(worker)
        else:
            worker.process.kill()
    if reusable:
        return replace(claim, points=(*claim.points, *incumbents))
    return replace(claim, points=tuple(incumbents), bound=bound)


def _await_claim(worker: Worker, deadline: float, notify: Notify) -> tuple[Claim, bool]:
    """Also whether the worker is fit for another job."""
    ticks, idle_polls = None, 0
    while time.monotonic() < deadline or not worker.messages.empty():
        try:
            message = worker.messages.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            before, ticks = ticks, worker.processor_ticks()
            idle_polls = idle_polls + 1 if ticks is not None and ticks == before else 0
            if idle_polls >= _HUNG_POLLS:
                return Claim("crashed", message="the solver hung"), False
            continue
        if message is None:
            return Claim("crashed", message=f"the solver's {worker.cause_of_death}"), False
        if isinstance(message, Claim):
            return message, message.ending != "crashed"
        if message.point is not None or time.monotonic() < deadline:
            notify(message)
    return Claim("limit"), False
