"""Solving programs in a worker process: HiGHS for linear programs, cvxpy for cones, and SCIP for the rest."""

from importlib import import_module
from typing import TYPE_CHECKING

from ccdsl.backends.preloading import prepare

if TYPE_CHECKING:
    from ccdsl.backends.choice import check_solver
    from ccdsl.backends.solve import solve_program

__all__ = ["check_solver", "prepare", "solve_program"]

_HOMES = {"check_solver": "choice", "solve_program": "solve"}


def __getattr__(name: str) -> object:
    """On first use, so that `prepare` can run before numpy and scipy are loaded."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
