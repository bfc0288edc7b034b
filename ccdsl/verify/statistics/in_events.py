"""The check of a chance constraint whose event holds statistics that are known only within limits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model
from ccdsl.verify.findings import UNKNOWN, Estimate

_MOST_CORNERS = 3  # statistics that may hurt on either side


def estimates_within(
    model: Model,
    constraint: ChanceConstraint,
    point: Floats,
    loose: Mapping[int, tuple[float, float]],
    estimate_at: Callable[[Floats], list[Estimate]],
) -> list[Estimate]:
    """The estimates at the point, with limits that also cover those at the ends of each statistic's own limits."""
    used = set(constraint.rows.variables().tolist()) - {constraint.limits} if loose else set()
    held = [one for one in model.statistics if one.variable in used and one.variable in loose]
    either = [one.variable for one in held if not one.side]
    if len(either) > _MOST_CORNERS or np.isnan(point[[one.variable for one in held]]).any():
        return [UNKNOWN] * len(constraint)
    estimates = estimate_at(point)
    sided = [one for one in held if one.side]
    for harm, *corner in product((1, -1) if sided else (1,), *(loose[number] for number in either)) if held else ():
        moved = point.copy()
        moved[either] = corner
        moved[[one.variable for one in sided]] = [loose[one.variable][one.side == harm] for one in sided]
        estimates = list(map(_covering, estimates, estimate_at(moved)))
    suffix = ", over the limits of its statistics" * bool(held)
    return [replace(one, checked_by=one.checked_by + suffix) for one in estimates] if suffix else estimates


def _covering(estimate: Estimate, other: Estimate) -> Estimate:
    return replace(estimate, least=min(estimate.least, other.least), most=max(estimate.most, other.most))
