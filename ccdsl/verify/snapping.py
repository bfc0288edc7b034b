"""Removing solver noise from a point, by moving values onto a bound or zero that is very near."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats, sum_by
from ccdsl.model import Model, Rows, Samples
from ccdsl.model.expressions import randoms_in, values_or_one, variables_in
from ccdsl.verify.properties import properties_of
from ccdsl.verify.tolerances import CERTAIN, values_and_sizes

THRESHOLDS = (1e-6, 1e-8, 1e-10)  # relative distances, from the tolerances of solvers down to their rounding


def snapped(model: Model, point: Floats) -> list[Floats]:
    """Distinct candidates for the point, most snapped first. The last is merely rounded and clipped."""
    variables = model.variables
    point = point[: len(variables)]
    lower = np.where(variables.integer, np.ceil(variables.lower - CERTAIN), variables.lower)
    upper = np.where(variables.integer, np.floor(variables.upper + CERTAIN), variables.upper)
    plain = np.clip(np.where(variables.integer, np.round(point), point), lower, upper) + 0.0  # no negative zero

    targets = np.stack([np.clip(0.0, lower, upper), lower, upper]) + 0.0
    with np.errstate(invalid="ignore"):
        distances = np.nan_to_num(np.abs(targets - plain), nan=np.inf, posinf=np.inf)
    target, distance = targets[distances.argmin(axis=0), np.arange(len(plain))], distances.min(axis=0)

    sizes = np.where(np.isfinite(plain) & ~variables.recourse, np.abs(plain), 0.0)
    of_variable = np.zeros(len(plain))
    for variable in variables.statements:
        of_variable[variable.ids] = sizes[variable.ids].max(initial=0.0)
    of_point = sizes.max(initial=0.0)
    # A point that is all noise has no size of its own, so one is tried too.
    scales = (max(of_point, 1.0), of_point, of_variable)

    moves = [
        (distance > 0) & (distance <= threshold * scale) & ~variables.integer
        for threshold in THRESHOLDS
        for scale in scales
    ]
    distinct = {moved.tobytes(): moved for moved in moves if moved.any()}
    candidates = [np.where(moved, target, plain) for moved in sorted(distinct.values(), key=np.sum, reverse=True)]
    # An event whose terms all vanish holds, but a cost or a capacity that vanishes may have mattered.
    guarded = [(constraint.rows, True) for constraint in model.chances]
    guarded += [(statistic.argument, False) for statistic in model.statistics]
    guarded += [(constraint.rows, False) for constraint in model.second_stage]
    return [moved for moved in candidates if all(_harmless(model, *one, plain, moved) for one in guarded)] + [plain]


def _harmless(model: Model, rows: Rows, may_vanish: bool, before: Floats, after: Floats) -> bool:
    """Whether each row barely moves or vanishes, so that a method's guarantee carries over."""
    typical = properties_of(model.randomness).typical
    weights = np.abs(rows.coefficient) * values_or_one(typical, rows.random)
    moved = np.append(np.abs(after - before), 0.0)  # ABSENT reads the last
    change = sum_by(rows.row, weights * moved[rows.variable], len(rows))
    size = sum_by(rows.row, weights * np.abs(values_or_one(after, rows.variable)), len(rows))
    vanishes = (size == 0) & may_vanish
    if not np.all((change <= CERTAIN * size) | vanishes):
        return False
    if not moved[variables_in(roots := list(rows.nonlinear.values()))].any():
        return True
    ids = randoms_in(roots)
    outcome = Samples(ids, typical[None, ids])
    (old, _), (new, sizes) = (values_and_sizes(roots, point, outcome) for point in (before, after))
    with np.errstate(invalid="ignore"):
        return all(
            np.all(
                (np.abs(new[root] - old[root]) <= CERTAIN * (sizes[root] + size[row]))
                | ((sizes[root] == 0) & vanishes[row])
                | np.isnan(old[root])
            )
            for row, root in rows.nonlinear.items()
        )
