"""The worker process: it takes jobs, and sends back updates and claims."""

import sys
from importlib import import_module

from ccdsl.backends.messages import DIRECT_SOLVERS, Claim, Job, Notify
from ccdsl.workers.child import serve


def main() -> None:
    """The one argument says whether to import cvxpy before the first job."""
    serve(
        lambda: import_module("ccdsl.backends.via_cvxpy").installed_solvers() if sys.argv[1] == "cvxpy" else (),
        _run,
    )


def _run(job: Job, notify: Notify) -> Claim:
    try:
        driver = import_module(f"ccdsl.backends.via_{job.solver if job.solver in DIRECT_SOLVERS else 'cvxpy'}")
        return driver.solve(job, notify)
    except Exception as error:  # solvers raise bare exceptions
        return Claim("crashed", message=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
