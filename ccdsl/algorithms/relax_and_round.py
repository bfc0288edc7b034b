"""A local search over whole plans, started from the best fractional one.

Whole steps from an arbitrary start stall far from the optimum, and the fractional problem is smooth and quick.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Fixed, Iterate, Phase, Search, Steps, Treatment, Wrapper
from ccdsl.arrays import Floats
from ccdsl.reformulations.base import Reformulation
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.watchdog import OutOfTime

_START_SHARE = 0.4  # of the time left
_FAR = 30.0  # times the reference point: small counts are so skewed that they have local optima of their own


@dataclass(frozen=True, eq=False)
class FromFractional(Wrapper):
    fractional: Reformulation  # the same constraints, without integer variables of their own
    started_at: Callable[[Floats], Reformulation]  # with those variables set to match a point

    @property
    def algorithm(self) -> Algorithm | None:
        return _RELAX_AND_ROUND


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    context, base = search.problem.context, search.base
    relaxed = replace(search.during("finding a start", _START_SHARE), base=replace(base, integer=base.integer & False))
    fractional = [Fixed(part.fractional) if isinstance(part, FromFractional) else part for part in treatments]
    far = np.clip(_FAR * reference_point(context), context.lower, context.upper)
    starts, tried = [latest if latest and latest.solved else None], list[Iterate]()
    if np.isinf(context.upper - context.lower).any():
        starts.append(Iterate.at(search.problem, (), far))
    with suppress(OutOfTime):
        for start in starts:
            tried.append((yield relaxed.subproblem(fractional, start)))
    best = min((iterate for iterate in tried if iterate.solved), key=lambda iterate: iterate.cost, default=latest)
    if best is not None and best.solution.point is not None:
        point = best.solution.point[: base.width]
        treatments = [
            part.around(Fixed(part.started_at(point))) if isinstance(part, FromFractional) else part
            for part in treatments
        ]
    return (yield search.subproblem(treatments, best))


_RELAX_AND_ROUND = Algorithm(Phase.WARM_START, _steps)
