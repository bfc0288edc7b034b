"""Divides the recourse variables that are free to choose into blocks, each of which is chosen apart from the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Ints, distinct
from ccdsl.diagnostics import Span
from ccdsl.model.expressions import ABSENT, variables_in
from ccdsl.model.logic import summands
from ccdsl.model.model import ChanceConstraint, Model, OrdinaryConstraint, Statistic
from ccdsl.model.randomness import Randomness
from ccdsl.model.rows import Rows
from ccdsl.model.statistics import has_recourse
from ccdsl.model.two_stage.costs import CommonCost, common_cost, part_with, stacked, uses_of

_MOST_OUTCOMES, _MOST_VALUES = 2**18, 3e7  # of a linear program that is solved outcome by outcome
_MOST_TERMS = 3e6  # of an extensive form
_MOST_HARD = 2_000  # outcomes with integer or nonlinear recourse, where a sample can stand in for more
_MOST_JOINT = 1_000  # outcomes of the whole model, for a block that could gain from seeing them all

_BLOCKS: WeakKeyDictionary[Model, tuple[Block, ...]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Block:
    """Recourse variables that no constraint, event or statistic other than a mean ties to the others."""

    variables: Ints
    chosen: Bools  # the same, as flags on the model's variables
    randoms: Ints  # all that they depend on
    rows: Rows  # of the second stage, each `<= 0` or `== 0` for every outcome
    equality: Bools
    origin: tuple[tuple[OrdinaryConstraint, int], ...]  # of each row
    statistics: tuple[Statistic, ...]
    chances: tuple[ChanceConstraint, ...]  # of one entry each
    cost: CommonCost | None  # None unless the best decisions can be found for each outcome apart
    outcomes: float  # infinite unless the distribution is finite
    is_linear: bool  # in the recourse variables
    is_integer: bool
    span: Span  # of its first variable
    # Its outcomes are tied together and it is not convex, so random variables that it ignores could serve as dice.
    could_randomise: bool = False
    is_on_a_lattice: bool = False  # it has one discrete random variable, so that a large sample has few values

    @property
    def is_linear_program(self) -> bool:
        return self.cost is not None and self.is_linear and not self.is_integer

    @property
    def terms(self) -> int:
        """The size of one scenario."""
        parts = [self.rows, *(one.rows for one in self.chances)]
        return len(self.variables) + sum(len(rows.row) + 30 * len(rows.nonlinear) for rows in parts)

    @property
    def is_listed(self) -> bool:
        """Whether every outcome is a scenario. Otherwise they are sampled."""
        if self.is_linear_program:
            return self.outcomes <= min(_MOST_OUTCOMES, _MOST_VALUES / (len(self.variables) + len(self.rows)))
        needs_all = self.cost is None or any(one.kind not in ("mean", "cvar") for one in self.statistics)
        return self.outcomes * self.terms <= _MOST_TERMS and (needs_all or self.outcomes <= _MOST_HARD)

    def argument_of(self, statistic: Statistic) -> Rows:
        """Of a mean, only the summands that hold this block's variables."""
        return part_with(statistic.argument, self.chosen) if statistic.kind == "mean" else statistic.argument


def blocks_of(model: Model) -> tuple[Block, ...]:
    """Empty unless the model has a second stage. A variable that only one event holds is left to that event."""
    if not model.is_two_stage:
        return ()
    if model not in _BLOCKS:
        _BLOCKS[model] = tuple(_blocks(model))
    return _BLOCKS[model]


def is_coupled(model: Model, constraint: ChanceConstraint) -> bool:
    """Whether a chance constraint is part of the second stage."""
    return any(one.name == constraint.name for block in blocks_of(model) for one in block.chances)


def users_of_recourse(model: Model) -> list[Rows]:
    """The rows in which a recourse variable may stand, the objective's event aside."""
    constraints = [one.rows for one in model.second_stage] + [one.rows for one in model.chances]
    return constraints + [one.argument for one in model.statistics]


def outcome_count(randomness: Randomness, ids: Ints) -> float:
    counts = []
    for source, _, entries in randomness.by_source(randomness.underlying(ids)):
        for together in entries[:, None] if source.distribution.independent else [entries]:
            if not source.distribution.is_fully_known or (atoms := source.distribution.take(together).atoms()) is None:
                return math.inf
            counts.append(float(len(atoms.weights)))
    return math.prod(counts)


def _pairs(rows: Rows, recourse: Bools) -> tuple[Ints, Ints]:
    """Each row with each recourse variable in it."""
    inside = {row: variables_in([root]) for row, root in rows.nonlinear.items()}
    row = np.concatenate([rows.row, *(np.full(len(ids), at) for at, ids in inside.items())])
    variable = np.concatenate([rows.variable, *inside.values()])
    is_recourse = np.append(recourse, False)[variable]
    return row[is_recourse], variable[is_recourse]


def _ties(statistic: Statistic, recourse: Bools) -> tuple[Ints, Ints]:
    """A mean ties only the variables of one summand."""
    argument = statistic.argument
    if statistic.kind != "mean":
        variable = _pairs(argument, recourse)[1]
        return np.zeros(len(variable), int), variable
    nodes = [node for root in argument.nonlinear.values() for _, node in summands(root)]
    count = len(argument.row)
    apart = replace(argument, row=np.arange(count), nonlinear=dict(enumerate(nodes, count)))
    return _pairs(apart, recourse)


def _labels(ties: Sequence[tuple[Ints, Ints]], count: int) -> Ints:
    """The connected component of each variable, or ABSENT if it is in no tie."""
    from scipy.sparse.csgraph import connected_components

    starts = count + np.cumsum([0, *(int(group.max(initial=-1)) + 1 for group, _ in ties)])
    group = np.concatenate([start + group for start, (group, _) in zip(starts, ties, strict=False)])
    variable = np.concatenate([variable for _, variable in ties])
    links = sparse.coo_array((np.ones(len(group)), (group, variable)), shape=(starts[-1], starts[-1]))
    labels = connected_components(links, directed=False)[1][:count]
    return np.where(np.bincount(variable, minlength=count) > 0, labels, ABSENT)


def _blocks(model: Model) -> Iterator[Block]:
    recourse = model.variables.recourse
    statistics = [one for one in model.statistics if has_recourse(model, one)]
    rows = stacked([one.rows for one in model.second_stage])
    ties = [_pairs(rows, recourse), *(_ties(one, recourse) for one in statistics)]
    in_events = [(one.owner[row], ids) for one in model.chances for row, ids in [_pairs(one.rows, recourse)]]
    entries = [np.unique(np.array(pairs), axis=1)[1] for pairs in in_events]
    is_shared = np.bincount(np.concatenate([np.zeros(0, int), *entries]), minlength=len(recourse)) > 1
    is_shared[np.concatenate([ids for _, ids in ties])] = True
    if not is_shared.any():
        return
    coupled = [(one, pairs) for one, pairs in zip(model.chances, in_events, strict=True) if is_shared[pairs[1]].any()]
    labels = _labels([*ties, *(pairs for _, pairs in coupled)], len(recourse))
    of_entries = []
    for constraint, (entry, ids) in coupled:
        # An entry without a recourse variable goes with the first that has one.
        of_entries.append(np.full(len(constraint), labels[ids[0]]))
        of_entries[-1][entry] = labels[ids]
    of_row = np.zeros(len(rows), int)
    of_row[ties[0][0]] = labels[ties[0][1]]
    of_statistics = [set(labels[ids].tolist()) for _, ids in ties[1:]]
    origin = [(one, row) for one in model.second_stage for row in range(len(one.rows))]
    uses = uses_of(model, statistics)
    for label in dict.fromkeys(labels[labels != ABSENT].tolist()):
        chosen, taken = labels == label, np.flatnonzero(of_row == label)
        held = tuple(one for one, among in zip(statistics, of_statistics, strict=True) if label in among)
        chances = tuple(
            constraint.take(np.array([entry]))
            for (constraint, _), of_entry in zip(coupled, of_entries, strict=True)
            for entry in np.flatnonzero(of_entry == label).tolist()
        )
        cost = None if chances else common_cost(model, chosen, held, uses)
        yield _block(model, chosen, rows.take(taken), tuple(origin[row] for row in taken), held, chances, cost)


def _block(
    model: Model,
    chosen: Bools,
    rows: Rows,
    origin: tuple[tuple[OrdinaryConstraint, int], ...],
    statistics: tuple[Statistic, ...],
    chances: tuple[ChanceConstraint, ...],
    cost: CommonCost | None,
) -> Block:
    ids, randomness = np.flatnonzero(chosen), model.randomness
    arguments = [part_with(one.argument, chosen) if one.kind == "mean" else one.argument for one in statistics]
    every = stacked([rows, *arguments, *(one.rows for one in chances)])
    randoms, is_linear = randomness.closure(every.randoms()), not chosen[variables_in(every.nonlinear.values())].any()
    is_integer = bool(model.variables.integer[ids].any())
    is_convex = is_linear and not (is_integer or chances) and all(map(_is_convex, statistics))
    could_randomise = False
    if cost is None and not is_convex:
        users = users_of_recourse(model)
        seen = randomness.closure(distinct(*(part.randoms() for part in users)))
        if outcome_count(randomness, seen) <= _MOST_JOINT:
            randoms = seen
        could_randomise = len(randomness.underlying(seen)) > len(randomness.underlying(randoms))
    return Block(
        ids,
        chosen,
        randoms,
        rows,
        np.array([constraint.equality[row] for constraint, row in origin], bool),
        origin,
        statistics,
        chances,
        cost,
        outcome_count(randomness, randoms),
        is_linear,
        is_integer,
        next(one.span for one in reversed(model.variables.statements) if one.start <= ids[0]),
        could_randomise,
        [(len(at), source.distribution.is_discrete) for source, at, _ in randomness.by_source(randoms)] == [(1, True)],
    )


def _is_convex(statistic: Statistic) -> bool:
    return statistic.kind == "mean" or (statistic.kind in ("cvar", "variance", "stdev") and statistic.side == 1)
