"""The table of operators: everything that a pass may need to know about a product, a quotient, a power or a function.

A new function is one class in `functions.py`. `base.Operator` lists what it can state, and the default for each.
"""

from ccdsl.model.operators import norm, trigonometric  # noqa: F401 (they register their operators)
from ccdsl.model.operators.arithmetic import power
from ccdsl.model.operators.base import OPERATORS, Operator

__all__ = ["OPERATORS", "Operator", "power"]
