"""Solving the convex problems in other variables that choose a lowering's shares."""

import numpy as np

from ccdsl.backends.request import Request
from ccdsl.reformulations import Reformulation
from ccdsl.solving.session import Run


def piloted(run: Run, reformulation: Reformulation) -> Reformulation:
    if (pilot := reformulation.pilot) is None:
        return reformulation
    lower, upper = (run.solve(pilot.program(over), Request(gap=1e-7)) for over in (False, True))
    if upper.point is None or upper.termination == "unbounded":
        run.note(f"The log transform found no shares for `{reformulation.constraint.name}`, so they are equal.")
        return reformulation
    if run.problem.written.objective and np.isfinite(lower.bound):
        tangents, segments = (run.problem.sign * pilot.cost(own) for own in (lower.bound, upper.objective))
        run.note(
            f"The best that `{reformulation.method}` can give lies between {tangents:,.7g} (tangents) and {segments:,.7g} "
            "(segments). That bounds the approximation, not the model."
        )
    return pilot.then(upper.point)
