"""Whether all the statistics of some recourse variables are best served by minimising one cost in each outcome."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model.expressions import ABSENT, Expr, Sum, variables_in
from ccdsl.model.logic import is_gate, summands
from ccdsl.model.model import Model, Statistic
from ccdsl.model.rows import Rows
from ccdsl.model.statistics import statistic_flags

Weights = Mapping[Statistic, float]  # a sum of statistics that the model wants to be low

_PROPORTIONAL = 1e-11  # relative


@dataclass(frozen=True, eq=False)
class CommonCost:
    """The part of each use that holds the recourse variables is a multiple, not negative, of `value`."""

    value: Rows  # one row
    uses: tuple[tuple[Weights, float], ...]


def stacked(parts: Sequence[Rows]) -> Rows:
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    placed = list(zip(starts, parts, strict=False))
    row, random, variable = (
        np.concatenate([np.zeros(0, int), *columns])
        for columns in (
            [start + part.row for start, part in placed],
            [part.random for part in parts],
            [part.variable for part in parts],
        )
    )
    nonlinear = {start + at: root for start, part in placed for at, root in part.nonlinear.items()}
    coefficient = np.concatenate([np.zeros(0), *(part.coefficient for part in parts)])
    return Rows(starts[-1], row, random, variable, coefficient, nonlinear)


def part_with(row: Rows, chosen: Bools, holds: bool = True) -> Rows:
    """The summands of one row that hold one of the chosen variables, or else the others."""
    kept = np.append(chosen, False)[row.variable] == holds
    pairs = summands(row.nonlinear[0]) if row.nonlinear else []
    nodes = {node: 0.0 for _, node in pairs if chosen[variables_in([node])].any() == holds}
    for weight, node in pairs:
        if node in nodes:
            nodes[node] += weight
    return Rows(1, row.row[kept], row.random[kept], row.variable[kept], row.coefficient[kept], _root(nodes))


def _root(nodes: Mapping[Expr, float]) -> dict[int, Expr]:
    return {0: Sum(tuple(nodes), tuple(nodes.values()))} if nodes else {}


def uses_of(model: Model, statistics: Sequence[Statistic]) -> list[Weights]:
    """Means that stand as terms of one row count only by their sum. A statistic that is used otherwise stands alone."""
    means = {one.variable: one for one in statistics if one.kind == "mean"}
    signed = [(one.rows, one.equality, 1.0) for one in model.constraints]
    others = [one.rows for one in model.chances] + [one.argument for one in model.statistics]
    if model.objective:
        signed.append((model.objective.value, np.zeros(1, bool), 1.0 if model.objective.sense == "minimize" else -1.0))
        others += [model.objective.event.rows] if model.objective.event else []
    alone = {number for rows in others for number in rows.variables().tolist()}
    uses: list[Weights] = []
    for rows, equality, sign in signed:
        alone.update(variables_in(rows.nonlinear.values()).tolist())
        by_row: dict[int, dict[Statistic, float]] = {}
        for term in np.flatnonzero(np.isin(rows.variable, list(means))).tolist():
            by_row.setdefault(int(rows.row[term]), {})[means[rows.variable[term]]] = sign * rows.coefficient[term]
        uses += by_row.values()
        uses += [{one: -weight for one, weight in use.items()} for row, use in by_row.items() if equality[row]]
    for one in statistics:
        if one.kind != "mean" or one.variable in alone:
            uses += [{one: float(side)} for side in ((one.side,) if one.side else (1, -1))]
    return uses


def common_cost(
    model: Model, chosen: Bools, statistics: Sequence[Statistic], uses: Sequence[Weights]
) -> CommonCost | None:
    """For the chosen recourse variables and the statistics that hold them. None if they want different decisions."""
    if not all(map(_is_monotone, statistics)):
        return None
    parts = {one: part_with(one.argument, chosen) for one in statistics}
    if any(part.have_variables(statistic_flags(model)).any() for part in parts.values()):
        return None
    places: dict[Hashable, int] = {}
    terms = {one: _terms(part, places) for one, part in parts.items()}
    reference, multiples = np.zeros(len(places)), []
    for use in uses:
        if not (weights := {one: weight for one, weight in use.items() if one in parts}):
            continue
        vector = np.zeros(len(places))
        for one, weight in weights.items():
            np.add.at(vector, terms[one][0], terms[one][1] * (-weight if one.kind == "probability" else weight))
        reference = reference if reference.any() else vector
        multiple = float(vector @ reference / (reference @ reference or 1.0))
        if multiple < 0 or (np.abs(vector - multiple * reference) > _PROPORTIONAL * np.abs(vector)).any():
            return None
        multiples.append((weights, multiple))
    return CommonCost(_row(dict(zip(places, reference.tolist(), strict=True))), tuple(multiples))


def _is_monotone(statistic: Statistic) -> bool:
    """Whether it only rises, or only falls, as its one argument rises in any outcome."""
    if statistic.event is None:
        return statistic.kind not in ("variance", "stdev")
    rows = statistic.argument
    return len(rows) == 1 and not statistic.event.equality[0] and not is_gate(rows.expression(0))


def _terms(row: Rows, places: dict[Hashable, int]) -> tuple[list[int], Floats]:
    pairs = summands(row.nonlinear[0]) if row.nonlinear else []
    keys = [*zip(row.random.tolist(), row.variable.tolist(), strict=True), *(node for _, node in pairs)]
    weights = np.append(row.coefficient, [weight for weight, _ in pairs])
    return [places.setdefault(key, len(places)) for key in keys], weights


def _row(terms: Mapping[Hashable, float]) -> Rows:
    linear = {key: weight for key, weight in terms.items() if isinstance(key, tuple)}
    nodes = {key: weight for key, weight in terms.items() if isinstance(key, Expr) and weight}
    random, variable = np.array([*linear, (ABSENT, ABSENT)]).T
    weights = np.array([*linear.values(), 0.0])
    return Rows.from_terms(1, np.zeros(len(weights), int), random, variable, weights, _root(nodes))
