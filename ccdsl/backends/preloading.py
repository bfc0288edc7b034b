"""Starting the solvers' workers early. It imports little, so that they load while the model is being compiled."""

import time

from ccdsl.diagnostics import SolverError
from ccdsl.workers.pool import POOL
from ccdsl.workers.worker import POLL_SECONDS, Role

WITH_CVXPY = Role("cvxpy", "ccdsl.backends.via_cvxpy:installed_solvers")
WITHOUT_CVXPY = Role("Clarabel, HiGHS and SCIP", "ccdsl.backends.jobs:load_solvers")


def prepare() -> None:
    """Start a worker for the solvers. Returns at once."""
    POOL.start(WITHOUT_CVXPY, substitute=WITH_CVXPY)


def cvxpy_solvers() -> tuple[str, ...]:
    """The names of the solvers that cvxpy has, once a worker has loaded it."""
    with POOL.lend(WITH_CVXPY) as worker:
        while not worker.started.is_set():  # neither the time limit nor, on Windows, Ctrl-C would end a `wait`
            time.sleep(POLL_SECONDS)
        if worker.setup_value is None:
            raise SolverError(f"cvxpy could not be loaded: its {worker.cause_of_death}")
        return worker.setup_value
