"""Writes an event with `or` or `count` over independent discrete parts as a mixed-integer program.

Source: P(f(g_1(x, xi) <= 0, ..., g_n(x, xi) <= 0)) >= 1 - risk, for a formula f of `and`, `or` and "at least k".
Target: a binary violation indicator z_ik for inequality i in outcome k of its own part, and a variable for each node of
    the decision diagram of f, which is at least the probability of failure from there: that of the branch where the
    inequality holds, and, if z_ik = 1, that of the other. At the root it is at most the risk.
Assumptions: the inequalities are linear, and fall into independent parts with few outcomes each. The size is that of
    the diagram times the outcomes of one part, where all outcomes together would be their product.
Guarantee: exact. The far tails of an unbounded count, which weigh under 1e-12 of the risk, are left out.
Reference: Haus, Michini and Laumanns (2017).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, ChanceConstraint, Linear, Rows
from ccdsl.model.formulas import FALSE, TRUE, Formula, leaves_of, substituted
from ccdsl.model.logic import LogicalEvent
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import make_copies
from ccdsl.reformulations.sampled.scenario_sets import Scenarios

_MOST_OUTCOMES = 600  # of one part
_MOST_INDICATORS = 80  # the relaxation is weak, so that branch and bound tries most of their values
_MOST_NODES = 30_000  # inequalities for the diagram
_MOST_COMPARISONS = 200  # the diagram is built by a recursion of this depth
_LEAST_RISK = 1e-4  # under it, a solver's tolerance on the indicators would count
_TAIL = 1e-12  # of the risk
_TIE = 1e-9  # of its terms: a comparison of constants that is this close is a tie
_HOLDS, _FAILS = -2, -3  # in place of an indicator, where no decision can change the comparison

_REASON = (
    "The inequalities fall into independent parts. The binary z_ik says that inequality i is violated in outcome k of "
    "its part. Deciding the inequalities in turn gives a decision diagram, and F is the probability of failure from "
    "one of its nodes: F_1 if the next inequality holds, and F_0 if not."
)


def _outcomes(context: Context, ids: Ints, risk: float) -> Scenarios:
    if scenario_sets.outcome_count(context, ids, _MOST_OUTCOMES):
        return scenario_sets.every_outcome(context, ids)
    randomness = context.model.randomness
    sources = list(randomness.by_source(randomness.underlying(ids)))
    marginals = sources[0][0].distribution.marginals() if len(sources) == 1 and len(sources[0][2]) == 1 else None
    if marginals is not None and marginals.is_whole:
        count, tail = marginals.take(sources[0][2]), np.array([_TAIL * risk])
        low, high = count.lower_quantile(tail)[0], count.upper_quantile(tail)[0]
        if high - low < _MOST_OUTCOMES:
            values = np.arange(low, high + 1)[:, None]
            under, over = count.cdf(values) - count.below(values), count.sf(values - 1) - count.sf(values)
            weights = np.where(count.cdf(values) < 0.5, under, over)[:, 0]
            return Scenarios(randomness.outcomes(ids, len(values), lambda *_: values), weights)
    raise NotApplicable(f"a part of the event has more than {_MOST_OUTCOMES} outcomes")


@dataclass(frozen=True, eq=False)
class _Part:
    comparisons: list[int]
    outcomes: Scenarios


def _parts(comparisons: ChanceConstraint, context: Context) -> list[_Part]:
    """In the order of their first comparisons, which keeps a diagram narrow."""
    group = independent_groups(AffineInequalities.of(comparisons, context), None).of_inequality
    members = sorted(np.flatnonzero(group == number).tolist() for number in np.unique(group))
    risk = float(comparisons.risk[0])
    parts = [_Part(rows, _outcomes(context, comparisons.rows.take(np.array(rows)).randoms(), risk)) for rows in members]
    if not all(np.isfinite(part.outcomes.samples.values).all() for part in parts):
        raise NotApplicable("a random variable is undefined in some outcomes")
    return parts


def _indicators(builder: Builder, row: Rows, is_strict: bool, context: Context, outcomes: Scenarios) -> Ints:
    """Of one comparison in each outcome. Outcomes that give it the same coefficients share one."""
    copies = make_copies(Builder(context.width), row, context, outcomes.samples).linear
    used = row.variables()
    table = np.column_stack([copies.widened(context.width)[:, used].toarray(), copies.offset])
    distinct, first, same = np.unique(table, axis=0, return_index=True, return_inverse=True)
    copies, is_constant = copies[first], np.count_nonzero(distinct[:, :-1], axis=1) == 0
    tie = _TIE * np.abs(row.coefficient[(row.variable == ABSENT) & (row.random == ABSENT)]).sum()
    holds = copies.offset < -tie if is_strict else copies.offset <= tie
    indicators = np.where(holds, _HOLDS, _FAILS)
    indicators[~is_constant] = builder.binaries(int((~is_constant).sum()))
    violated, varying = Linear.variables(indicators[~is_constant]), copies[~is_constant]
    if len(varying) > 1 and not np.ptp(distinct[~is_constant, :-1], axis=0).any():
        # With a random right-hand side alone the outcomes are ordered, and one inequality climbs their steps.
        builder.at_most_zero(violated[:-1] - violated[1:])
        climbed = varying[-1:] - (violated[1:] * np.diff(varying.offset)).total()
        builder.at_most_zero_unless(climbed, indicators[~is_constant][:1])
    else:
        builder.at_most_zero_unless(varying, indicators[~is_constant])
    return indicators[same.ravel()]


class _DiagramWriter:
    """A node is a variable, the probability of failure in units of the risk, and the most that it can be."""

    def __init__(self, builder: Builder, parts: list[_Part], indicators: dict[int, Ints], risk: float) -> None:
        self._builder, self._parts, self._indicators = builder, parts, indicators
        self._part_of = {leaf: number for number, part in enumerate(parts) for leaf in part.comparisons}
        self.terms: list[list[tuple[int, float]]] = []  # of each inequality
        self._nodes: dict[Formula, tuple[int, float]] = {
            TRUE: self._variable(0.0, 0.0),
            FALSE: self._variable(1 / risk, 1 / risk),
        }
        self._choices: dict[tuple[int, int, int], tuple[int, float]] = {}
        self._given = cache(
            lambda formula, leaf, value: substituted(formula, lambda one: value if one == leaf else one)
        )

    def _variable(self, least: float, most: float) -> tuple[int, float]:
        if len(self.terms) > _MOST_NODES:
            raise NotApplicable("its comparisons are too entangled for an exact form")
        return int(self._builder.variable_ids(1, least, most)[0]), most

    def node(self, formula: Formula) -> tuple[int, float]:
        if formula not in self._nodes:
            part = self._parts[min(map(self._part_of.__getitem__, leaves_of(formula)))]
            weights = part.outcomes.weights.tolist()
            children = [self._in_outcome(formula, part.comparisons, outcome) for outcome in range(len(weights))]
            pairs = list(zip(children, weights, strict=True))
            self._nodes[formula] = self._variable(0.0, sum(most * weight for (_, most), weight in pairs))
            self.terms.append([(self._nodes[formula][0], -1.0), *((child, weight) for (child, _), weight in pairs)])
        return self._nodes[formula]

    def _in_outcome(self, formula: Formula, comparisons: list[int], outcome: int) -> tuple[int, float]:
        if not comparisons:
            return self.node(formula)
        leaf, *rest = comparisons
        indicator, held, failed = (
            int(self._indicators[leaf][outcome]),
            self._given(formula, leaf, TRUE),
            self._given(formula, leaf, FALSE),
        )
        if held == failed or indicator < ABSENT:
            return self._in_outcome(failed if indicator == _FAILS else held, rest, outcome)
        (if_held, _), (if_failed, most) = (self._in_outcome(branch, rest, outcome) for branch in (held, failed))
        if (key := (if_held, if_failed, indicator)) not in self._choices:
            self._choices[key] = number, _ = self._variable(0.0, most)
            self.terms.append([(if_held, 1.0), (number, -1.0)])
            self.terms.append([(if_failed, 1.0), (number, -1.0), (indicator, most), (ABSENT, -most)])
        return self._choices[key]


def _write(builder: Builder, logic: LogicalEvent, context: Context) -> None:
    comparisons, risk = logic.comparisons, float(logic.comparisons.risk[0])
    if risk < _LEAST_RISK or len(comparisons.rows) > _MOST_COMPARISONS:
        raise NotApplicable(f"it is past the limits of {_MOST_COMPARISONS} comparisons and a risk of {_LEAST_RISK:g}")
    parts, indicators = _parts(comparisons, context), {}
    for part in parts:
        for leaf in part.comparisons:
            row, is_strict = comparisons.rows.take(np.array([leaf])), bool(comparisons.strict[leaf])
            indicators[leaf] = _indicators(builder, row, is_strict, context, part.outcomes)
    if len(parts) == 1 or builder.width - context.width > _MOST_INDICATORS:
        raise NotApplicable(f"it has one part only, or needs more than {_MOST_INDICATORS} indicators")
    diagram = _DiagramWriter(builder, parts, indicators, risk)
    terms = [[(diagram.node(logic.formulas[0])[0], 1.0), (ABSENT, -1.0)], *diagram.terms]
    numbers, weights = np.array([term for row in terms for term in row]).T
    owner: Ints = np.repeat(np.arange(len(terms)), list(map(len, terms)))
    builder.at_most_zero(Linear.from_terms(len(terms), owner, numbers.astype(int), weights))


def diagram_reformulation(entry: ChanceConstraint, context: Context) -> Reformulation:
    """Of one entry."""
    logic = LogicalEvent.of(entry)

    def derive(_: int) -> Derivation:
        sizes: Floats = np.array([float(len(part.outcomes)) for part in _parts(logic.comparisons, context)])
        facts = (Fact("K", sizes, "the number of outcomes of each part"),)
        return Derivation(_REASON, "F >= F_1 and F >= F_0 - (1 - z_ik) and F_root <= risk", facts, write)

    summary = "a decision diagram adds up the probability of failure over the independent parts"
    write = partial(_write, logic=logic, context=context)
    reformulation = Reformulation(entry, context, "exact", Guarantee.of("exact", entry), summary, write, derive)
    _ = reformulation.program  # whether the diagram is small enough shows only as it is written
    return reformulation
