"""Pure functions from a chance constraint to deterministic constraints, each with its assumptions and guarantee."""

from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation

__all__ = ["Context", "Guarantee", "NotApplicable", "Reformulation"]
