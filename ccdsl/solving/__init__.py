"""Everything that solves more than once: the search for an answer, and the proof of a bound."""

from typing import TYPE_CHECKING

from ccdsl.solving.chances import preview_methods
from ccdsl.solving.outcome import Outcome, Progress, Settings

if TYPE_CHECKING:
    from ccdsl.solving.solve import solve_model

__all__ = ["Outcome", "Progress", "Settings", "preview_methods", "solve_model"]


def __getattr__(name: str) -> object:
    """On first use, so that checking a model does not load the search."""
    if name != "solve_model":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ccdsl.solving.solve import solve_model

    return solve_model
