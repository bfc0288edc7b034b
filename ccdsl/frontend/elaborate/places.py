"""Checks that a random variable, a variable or a recourse variable may appear where it does."""

from __future__ import annotations

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.syntax import tree


def check_place(node: tree.Name | tree.Subscript, content: Ints, verb: str, frame: Frame) -> None:
    """Refuse a random variable, a variable or a recourse variable where the frame's place does not permit one."""
    barred = content & (RANDOM | VARIABLE | RECOURSE) & ~frame.place.permits
    if not barred.any():
        return
    row, place = int(barred.nonzero()[0][0]), frame.place.name
    name = node.name if isinstance(node, tree.Name) else node.base.name
    if barred[row] & RANDOM:
        code = "random-outside-chance"
        message = f"`{name}` {verb} a random variable, which may appear only inside `P(...)` or `E(...)`"
        hint = "state a chance constraint, `chance name: P(... <= ...) >= 0.95`, or take the mean with `E(...)`"
        if not frame.place.permits:
            message = f"`{name}` {verb} a random variable, but {place} may contain only data"
            hint = "use it inside `P(...)`, take its mean with `E(...)`, or name an expression with `let`"
    elif barred[row] & VARIABLE:
        code, message = "variable-in-data", f"`{name}` {verb} a variable, but {place} may contain only data"
        hint = "a variable has no value until the model is solved; use it in a `let`, a constraint or the objective"
    else:
        code, message = "recourse-outside-chance", f"`{name}` {verb} a recourse variable, which cannot be in {place}"
        hint = "it is chosen after the uncertainty is observed, so it belongs in the event of one chance constraint"
    raise frame.error(row, code, message, node.span, hint)
