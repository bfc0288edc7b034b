"""`count(...)` as a number, which it is where its conditions are on data."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate import conditions
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Let, Random, Variable
from ccdsl.frontend.syntax import tree


def count(node: tree.Call, frame: Frame) -> Floats:
    counts = np.zeros(len(frame))
    for element, inner, owner in conditions.quantified(node, frame):
        if any(isinstance(symbol, Variable | Random | Let) for symbol in frame.scope.mentioned(element)):
            message = "a `count` of conditions on variables or random variables is no number to calculate with"
            hint = "it stands alone on one side of a comparison, in an event or a constraint: `count(...) >= 2`"
            raise error("expected-value", message, node.span, hint)
        counts += np.bincount(owner[conditions.holds(element, inner)], minlength=len(frame))
    return counts
