"""Running one solver job in a worker, which is killed if the solver overruns, hangs or is interrupted."""

import math
import time
from collections import deque
from dataclasses import replace
from importlib import import_module

from ccdsl.arrays import Floats
from ccdsl.backends.messages import KEPT_POINTS, Claim, Job, Notify, Update
from ccdsl.backends.preloading import WITH_CVXPY, WITHOUT_CVXPY
from ccdsl.budget import Budget
from ccdsl.workers.packing import packed, unpacked
from ccdsl.workers.pool import POOL
from ccdsl.workers.worker import POLL_SECONDS, Failure, WorkerLost

_DIRECT_SOLVERS = ("clarabel", "highs", "scip")  # driven without cvxpy
_GRACE_SECONDS = 0.6  # of real time, for a solver to stop by itself once the budget is spent


def run_job(job: Job, budget: Budget, notify: Notify) -> Claim:
    """The solver's claim, or one made from its updates if it had to be stopped. A cut by the clock is recorded."""
    incumbents: deque[Floats] = deque(maxlen=KEPT_POINTS)
    latest_bound = bound_at_incumbent = -math.inf

    def record(update: Update) -> None:
        nonlocal latest_bound, bound_at_incumbent
        latest_bound = max(latest_bound, update.bound)
        if update.point is not None:
            incumbents.appendleft(update.point)
            bound_at_incumbent = max(bound_at_incumbent, update.bound)
        if update.point is not None or budget.left:
            notify(update)

    try:
        claim = _call_worker(job, budget, record) or Claim("limit", bound=latest_bound, timed_out=True)
    except KeyboardInterrupt:
        claim = Claim("interrupted", bound=latest_bound)
    except WorkerLost as error:
        claim = Claim("crashed", message=f"the solver's {error}")
    if claim.ending == "crashed":
        # Every incumbent is sent, but other updates are spaced by the clock, so their bounds would depend on load.
        claim = replace(claim, bound=bound_at_incumbent)
    if claim.timed_out:
        budget.record_cut()
    return replace(claim, points=(*claim.points, *incumbents))


def _call_worker(job: Job, budget: Budget, notify: Notify) -> Claim | None:
    """None if the budget ran out before the solver answered."""
    kill_at = math.inf

    def is_overdue() -> bool:
        nonlocal kill_at
        if not budget.left:
            kill_at = min(kill_at, time.monotonic() + _GRACE_SECONDS)
        return time.monotonic() >= kill_at

    with POOL.lend(WITHOUT_CVXPY if job.solver in _DIRECT_SOLVERS else WITH_CVXPY, WITH_CVXPY) as worker:
        while budget.left and not worker.started.wait(POLL_SECONDS):
            pass
        if not (seconds := min(budget.left, job.request.time_limit)):
            return None
        job = replace(job, request=replace(job.request, time_limit=seconds))
        if (reply := worker.call(packed(solve_job), packed(job), is_overdue, notify, detect_hangs=True)) is None:
            return None
        claim = unpacked(reply)
        claim = Claim("crashed", message=claim.reason) if isinstance(claim, Failure) else claim
        worker.is_reusable = claim.ending != "crashed"
        return claim


def load_solvers() -> None:
    """Those that most solves need, while the model is being compiled."""
    import_module("ccdsl.backends.via_clarabel")
    import_module("ccdsl.backends.via_highs")


def solve_job(job: Job, notify: Notify) -> Claim:
    """Run the job's solver in this process, which is normally a worker."""
    try:
        driver = import_module(f"ccdsl.backends.via_{job.solver if job.solver in _DIRECT_SOLVERS else 'cvxpy'}")
        return driver.solve(job, notify)
    except Exception as error:  # solvers raise bare exceptions
        return Claim("crashed", message=f"{type(error).__name__}: {error}")
