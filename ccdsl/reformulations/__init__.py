"""Pure functions from a chance constraint to deterministic constraints, each with its assumptions and guarantee."""

from ccdsl.reformulations.base import Context, NotApplicable, Reformulation

__all__ = ["Context", "NotApplicable", "Reformulation"]
