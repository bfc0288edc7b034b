"""One thread for linear algebra. Its idle threads spin, and so would take the cores that the workers need."""

import os
from contextlib import AbstractContextManager, nullcontext

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def one_thread_in_loaded_libraries() -> AbstractContextManager[object]:
    """For a process that is not ours to configure. The caller's limits come back afterwards."""
    if os.environ.get("OPENBLAS_NUM_THREADS"):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
