"""Worker processes for solver jobs and for independent tasks, on this machine or on a Dask cluster."""

from ccdsl.workers.pool import warm_up
from ccdsl.workers.tasks import HERE, Workers, open_workers
from ccdsl.workers.worker import Failure

__all__ = ["HERE", "Failure", "Workers", "open_workers", "warm_up"]
