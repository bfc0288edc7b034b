"""The worst-case risk of the entries whose random variables all come from one Wasserstein ambiguity set."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model, Source
from ccdsl.model.expressions import variables_in
from ccdsl.model.wasserstein import entries_on_wasserstein_sets, is_provisional
from ccdsl.verify.findings import LIMITS_AGREE, Estimate
from ccdsl.verify.tolerances import CERTAIN, values_and_sizes
from ccdsl.verify.wasserstein.distances import FailureDistances, worst_risk
from ccdsl.verify.wasserstein.inequalities import WassersteinInequalities
from ccdsl.verify.wasserstein.recourse import RecourseDistances


def wasserstein_estimates(
    model: Model, constraint: ChanceConstraint, point: Floats, budget: Budget | None = None
) -> dict[int, Estimate]:
    """The estimates, by entry. Without a budget, those with recourse are left out, as they take many solves."""
    estimates, entries = {}, entries_on_wasserstein_sets(model.randomness, constraint)
    for done, (position, sources) in enumerate(entries.items()):
        entry = constraint.take(np.array([position]))
        wanted = len(sources) == 1 and not is_provisional(sources[0])
        wanted &= budget is not None or not entry.rows_with_recourse(model.variables).any()
        part = budget.one_of(len(entries) - done) if budget else Budget.start()
        if wanted and (estimate := _estimate(model, entry, sources[0], point, part)) is not None:
            estimates[position] = estimate
    return estimates


def _estimate(model: Model, entry: ChanceConstraint, source: Source, point: Floats, budget: Budget) -> Estimate | None:
    uncertain, with_recourse = entry.rows_with_randomness(), entry.rows_with_recourse(model.variables)
    deterministic = [entry.rows.expression(row) for row in np.flatnonzero(~uncertain & ~with_recourse).tolist()]
    values, sizes = values_and_sizes(deterministic, point)
    if not all(values[row] <= CERTAIN * sizes[row] for row in deterministic):
        return Estimate(1.0, 1.0, 1.0, "worst case")
    event = WassersteinInequalities(
        entry.rows.take(np.flatnonzero(uncertain)), entry.strict[uncertain], source, model.randomness
    )
    radius = event.distribution.radius
    if with_recourse.any():
        if model.variables.recourse[variables_in(entry.rows.nonlinear.values())].any():
            return None
        low, high = RecourseDistances(entry, event, model.variables, point).distances(budget)
    elif (inequalities := event.at_point(point)) is not None:
        distances = FailureDistances(event, inequalities, event.observed)
        while distances.settle(worst_risk(distances.low, radius)[1], budget.has_time):
            pass
        low, high = distances.low, distances.high
    else:
        return None
    most, least = worst_risk(low, radius)[0], worst_risk(high, radius)[0]
    is_attained = least >= most * (1 - LIMITS_AGREE)
    return Estimate(most, least, most, "worst case" if is_attained else "bound on the worst case")
