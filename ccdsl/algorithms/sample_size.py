"""Choosing the size of a reduced scenario set (Li, 2015, algorithm 3).

The smallest size is kept if its solution meets the level, and otherwise the size is found by bisection.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Iterate, Phase, Search, Steps, Treatment, Wrapper
from ccdsl.algorithms.measurement import measure_risks
from ccdsl.algorithms.warm_start import WARM_START
from ccdsl.watchdog import OutOfTime


@dataclass(frozen=True, eq=False)
class SizeUndecided(Wrapper):
    """Stands as the sample problem on all the scenarios, until a size is chosen."""

    sizes: Sequence[int]  # ascending
    at_size: Callable[[int], Treatment]

    @property
    def algorithm(self) -> Algorithm | None:
        return _SAMPLE_SIZE

    def at_rank(self, rank: int) -> Treatment:
        return self.at_size(self.sizes[min(rank, len(self.sizes) - 1)])


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    members = [part for part in treatments if isinstance(part, SizeUndecided)]
    search, tried = search.during("choosing the size of the reduced set"), dict[int, Iterate]()

    def meets_level(rank: int) -> Steps[bool]:
        sized = [part.at_rank(rank) if isinstance(part, SizeUndecided) else part for part in treatments]
        iterate = tried[rank] = yield from WARM_START.steps(search, sized, None)
        if iterate.timed_out:
            raise OutOfTime
        if not iterate.solved or iterate.point is None:
            return False
        measurements = (measure_risks(search, member.reformulation.constraint, iterate.point) for member in members)
        return all(np.all(measurement.reached <= measurement.aim) for measurement in measurements)

    low, high = 0, max(len(member.sizes) for member in members) - 1
    with suppress(OutOfTime):
        high = 0 if (yield from meets_level(0)) else high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if (yield from meets_level(middle)) else (middle, high)
        if high not in tried:
            yield from meets_level(high)
    return tried.get(high) or tried.get(low) or Iterate.at(search.problem, treatments, None)


_SAMPLE_SIZE = Algorithm(Phase.CHOOSE, _steps)
