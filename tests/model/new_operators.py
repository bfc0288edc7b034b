"""Functions that the language does not have, each written as a contributor would write its entry."""

from functools import reduce

import numpy as np

from ccdsl.model.operators import Operator


class Versine(Operator):
    """Neither monotone nor convex, but SCIP can take it."""

    name, codomain = "versine", (0.0, 2.0)

    def value(self, argument):
        return 1 - np.cos(argument)

    def slopes(self, value, argument):
        return [np.sin(argument)]

    def scip_form(self, scip, argument):
        return 1 - scip.library.cos(argument)


class Arctangent(Operator):
    """Monotone, and no solver has it."""

    name, monotonicity = "arctangent", 1
    value = np.arctan

    def slopes(self, value, argument):
        return [1 / (1 + argument**2)]


class EuclideanNorm(Operator):
    """Convex, of any number of arguments, with a conic form."""

    name, arity, curvature = "euclidean", None, 1

    def value(self, *arguments):
        return reduce(np.hypot, arguments, 0.0)

    def slopes(self, value, *arguments):
        return [argument / value for argument in arguments]

    def conic_form(self, cones, result, arguments):
        cones.norm_at_most(result, arguments)


NEW_OPERATORS = {entry.name: entry() for entry in (Versine, Arctangent, EuclideanNorm)}
