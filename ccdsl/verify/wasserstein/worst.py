"""The greatest risk over a ball, for the entries whose random numbers all come from one."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model, Source
from ccdsl.model.expressions import variables_in
from ccdsl.model.wasserstein import entries_on_wasserstein_sets, is_provisional
from ccdsl.verify.findings import Estimate
from ccdsl.verify.tolerances import CERTAIN, values_and_sizes
from ccdsl.verify.wasserstein.distances import Distances, worst_risk
from ccdsl.verify.wasserstein.recourse import Choices
from ccdsl.verify.wasserstein.sides import Reader


def wasserstein_estimates(
    model: Model, family: ChanceConstraint, point: Floats, budget: Budget | None = None
) -> dict[int, Estimate]:
    """By entry. Without a budget, entries with recourse variables are left out, as they take many solves."""
    found, entries = {}, entries_on_wasserstein_sets(model.randomness, family)
    for done, (place, sources) in enumerate(entries.items()):
        entry = family.take(np.array([place]))
        wanted = len(sources) == 1 and not is_provisional(sources[0])
        wanted &= budget is not None or not entry.rows_with_recourse(model.variables).any()
        share = budget.one_of(len(entries) - done) if budget else Budget.start()
        if wanted and (estimate := _estimate(model, entry, sources[0], point, share)) is not None:
            found[place] = estimate
    return found


def _estimate(model: Model, entry: ChanceConstraint, source: Source, point: Floats, budget: Budget) -> Estimate | None:
    uncertain, waits = entry.rows_with_randomness(), entry.rows_with_recourse(model.variables)
    sure = [entry.rows.expression(row) for row in np.flatnonzero(~uncertain & ~waits).tolist()]
    values, sizes = values_and_sizes(sure, point)
    if not all(values[row] <= CERTAIN * sizes[row] for row in sure):
        return Estimate(1.0, 1.0, 1.0, "worst case")
    reader = Reader(entry.rows.take(np.flatnonzero(uncertain)), entry.strict[uncertain], source, model.randomness)
    radius = reader.distribution.radius
    if waits.any():
        if model.variables.recourse[variables_in(entry.rows.nonlinear.values())].any():
            return None
        low, high = Choices(entry, reader, model.variables, point).distances(budget)
    elif (sides := reader.sides(point)) is not None:
        distances = Distances(reader, sides, reader.observed)
        while distances.settle(worst_risk(distances.low, radius)[1], budget.has_time):
            pass
        low, high = distances.low, distances.high
    else:
        return None
    most, least = worst_risk(low, radius)[0], worst_risk(high, radius)[0]
    return Estimate(most, least, most, "worst case" if least >= most * (1 - 1e-9) else "bound on the worst case")
