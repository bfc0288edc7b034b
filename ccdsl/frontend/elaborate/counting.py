"""`count(...)` as a number, which it is where its conditions are on data."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate import conditions, domains
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Let, Random, Variable
from ccdsl.frontend.syntax import tree


def count(node: tree.Call, frame: Frame) -> Floats:
    generator = conditions.quantified(node)
    if any(isinstance(symbol, Variable | Random | Let) for symbol in frame.scope.mentioned(generator.element)):
        message = "a `count` of conditions on variables or random variables is no number to calculate with"
        hint = "it stands alone on one side of a comparison, in an event or a constraint: `count(... for i in I) >= 2`"
        raise error("expected-value", message, node.span, hint)
    inner, owner = domains.expand(generator.domain, frame)
    return np.bincount(owner[conditions.holds(generator.element, inner)], minlength=len(frame)).astype(float)
