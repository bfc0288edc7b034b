"""Writes a chance constraint over finitely many scenarios as a mixed-integer program.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk, where xi = xi_k with probability p_k.
Target: g_i(x, xi_k) <= M_ik * z_k and sum_k p_k * z_k <= risk, with binary violation indicators z_k. An inequality
    whose only random part is its right-hand side gets the extended (mixing) formulation. Other linear ones get M from
    `big_m`, or an indicator constraint if M is too large.
Assumptions: the scenarios are few enough to write out.
Guarantee: exact if they are the whole distribution (safe if a function may be undefined on a failing one); none on a
    sample, where this is the sample average approximation.
Reference: Luedtke and Ahmed (2008); Luedtke, Ahmed and Nemhauser (2010).
"""

import math
from fractions import Fraction

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, distinct, sum_by
from ccdsl.model import ABSENT, DERIVED, Affine, ChanceConstraint, Linear, Rows, Samples, Sum
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.model.expressions import walk
from ccdsl.model.formulas import TRUE
from ccdsl.model.logic import gate_rows
from ccdsl.program import Builder
from ccdsl.program.disjunctions import GateWriter
from ccdsl.program.network import expression_ranges, node_ranges
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.big_m import InequalityOnBox
from ccdsl.reformulations.sampled.copies import (
    Copies,
    affine_rows,
    has_recourse,
    make_copies,
    random_copies,
    write_deterministic_part,
    write_lazily,
)
from ccdsl.reformulations.sampled.sample_moments import random_parts
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, each_entry, one_entry
from ccdsl.reformulations.sampled.smoothed_quantile import worst_first

_LARGEST_DENOMINATOR = 10**7  # integer weights beyond it are no more accurate than a solver's tolerance
_MOST_DISTINCT_WEIGHTS = 2000  # each is converted to a fraction, which is slow
_MOST_MERGED_SCENARIOS = 50_000  # merging equal scenarios takes a sort
_LARGEST_BIG_M = 1e5  # times the inequality's size; beyond it the integrality tolerance would hide a violation
_BIG_M_MARGIN = 1e-12  # times the inequality's size, for rounding error in a bound
# Past these numbers of scenarios, writing the program alone takes seconds.
_MOST_OUTCOMES = 20_000
_MOST_OUTCOMES_OF_ONE_SUM = 1_000_000  # where one quantile is all that is needed
_MOST_NONLINEAR_OUTCOMES = 2_000

_REASON = (
    "The event is written out for each scenario k, of probability p_k. The binary z_k indicates a violation, and "
    "M is large enough to switch the inequalities off. Redundant constraints are dropped and M is tightened before "
    "solving, so the resulting constraints may look different."
)
_FORMULA = "g_i(x, xi_k) <= M * z_k for all i, k and sum_k p_k * z_k <= r"


def integer_weights(weights: Floats, risk: float) -> tuple[Floats, float]:
    """The weights and the total that may be violated, scaled to integers if the weights are simple fractions."""
    allowed = float(forgiving(np.array(risk)))
    values, place = np.unique(weights, return_inverse=True)
    if len(values) <= _MOST_DISTINCT_WEIGHTS:
        relative = (values / values[0]).tolist()
        ratios = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in relative]
        scale = math.lcm(*(ratio.denominator for ratio in ratios))
        if scale * ratios[-1] <= _LARGEST_DENOMINATOR:
            units = np.array([float(ratio * scale) for ratio in ratios])
            if np.allclose(units / scale, values / values[0], rtol=1e-13, atol=0):
                return units[place], float(math.floor(Fraction(allowed) * int(units[place].sum())))
    return weights / weights.max(), allowed / float(weights.max())


class _ViolationIndicators:
    """The violation indicators of one entry. Each is created when its scenario first needs it."""

    def __init__(self, builder: Builder, weights: Floats, allowed: float) -> None:
        self.builder, self.weights, self.allowed = builder, weights, allowed
        self.may_be_violated = weights <= allowed
        self._ids = np.full(len(weights), ABSENT)

    def ids_of(self, scenarios: Ints) -> Ints:
        new = distinct(scenarios[self._ids[scenarios] == ABSENT])
        self._ids[new] = self.builder.binaries(len(new))
        return self._ids[scenarios]

    def write_limit(self) -> None:
        """Limit the total weight of the violated scenarios."""
        if (used := self._ids != ABSENT).any():
            violated = Linear.variables(self._ids[used]) * self.weights[used]
            self.builder.at_most_zero(violated.total() - self.allowed)


def _write_mixing(indicators: _ViolationIndicators, certain: Linear, constants: Floats, alone: bool) -> None:
    """The extended formulation of `certain + constants[k] <= 0`; just the quantile if it is the only inequality."""
    builder, least = indicators.builder, constants[worst_first(constants, indicators.weights, indicators.allowed)[-1]]
    worst = np.flatnonzero(constants >= least)  # sorting millions of scenarios would outlast a time limit
    order = worst[np.argsort(-constants[worst], kind="stable")]
    quantile = constants[order[np.argmax(np.cumsum(indicators.weights[order]) > indicators.allowed)]]
    worse = order[constants[order] > quantile]
    if alone or not len(worse):
        builder.at_most_zero(certain + quantile)
        return
    levels, level = np.unique(-constants[worse], return_inverse=True)
    skipped = builder.variables(len(levels), 0.0, 1.0)
    steps = np.diff(np.append(levels, -quantile))
    builder.at_most_zero(certain - levels[0] - (skipped * steps).total())
    builder.at_most_zero(certain + quantile)
    builder.at_most_zero(skipped[1:] - skipped[:-1])
    builder.at_most_zero(skipped[level] - Linear.variables(indicators.ids_of(worse)))


def _write_linear(
    indicators: _ViolationIndicators, inequality: Rows, context: Context, samples: Samples, alone: bool
) -> None:
    """One linear inequality: outright in the scenarios that must hold, and with a big-M in the others."""
    uncertain = inequality.random != ABSENT
    if np.all(inequality.variable[uncertain] == ABSENT):
        constants = samples.columns(inequality.random[uncertain]) @ inequality.coefficient[uncertain]
        _write_mixing(indicators, inequality.certain_part(), constants, alone)
        return
    terms = np.tile(inequality.coefficient, (len(samples), 1))
    terms[:, uncertain] *= samples.columns(inequality.random[uncertain])
    used, place = np.unique(np.append(ABSENT, inequality.variable), return_inverse=True)
    dense = np.zeros((len(samples), len(used)))
    np.add.at(dense.T, place[1:], terms.T)
    used, reference = used[1:], reference_point(context)[used[1:]]
    box = InequalityOnBox(dense[:, 1:], dense[:, 0], context.lower[used], context.upper[used])
    copies = Linear.variables(used).combined(box.slopes) + box.constants
    size = np.abs(dense) @ np.append(1.0, np.abs(reference))
    weights, allowed = indicators.weights, indicators.allowed
    max_violation = box.max_violations(weights, allowed, reference) if allowed else box.greatest()
    hard = (max_violation <= 0) | ~indicators.may_be_violated
    indicators.builder.at_most_zero(copies[box.irredundant(hard, reference)])
    soft = np.flatnonzero(~hard)
    builder, violated, implied = indicators.builder, indicators.ids_of(soft), box.implied_violations(soft, reference)
    if (ordered := implied >= 0).any():
        if not alone:
            of_scenario, violated = violated, builder.binaries(len(soft))
            builder.at_most_zero(Linear.variables(violated) - Linear.variables(of_scenario))
        builder.at_most_zero(Linear.variables(violated[ordered]) - Linear.variables(violated[implied[ordered]]))
    big_m, bounded = (max_violation + _BIG_M_MARGIN * size)[soft], (max_violation <= _LARGEST_BIG_M * size)[soft]
    builder.at_most_zero(copies[soft[bounded]] - Linear.variables(violated[bounded]) * big_m[bounded])
    builder.at_most_zero_unless(copies[soft[~bounded]], violated[~bounded])


def _write_copies(indicators: _ViolationIndicators, copies: Copies, per_scenario: int) -> None:
    """For nonlinear inequalities and recourse: each copy has a slack, which is zero unless its indicator is set."""
    builder, scenario = indicators.builder, np.arange(len(copies.linear)) // per_scenario
    max_violation = copies.linear.bounds(copies.lower, copies.upper)[1]
    nonlinear = list(copies.nonlinear)
    expressions = list(map(copies.expression, nonlinear))
    max_violation[nonlinear] = expression_ranges(expressions, copies.lower, copies.upper)[:, 1]
    soft = np.flatnonzero(indicators.may_be_violated[scenario] & ~(max_violation <= 0))
    slack = builder.variables(len(soft), 0.0, np.nan_to_num(max_violation[soft], nan=np.inf, posinf=np.inf))
    copies.write_at_most(builder, slack.sum_by(soft, len(scenario)))
    builder.at_most_zero_unless(slack, indicators.ids_of(scenario[soft]))


def _write_gate(indicators: _ViolationIndicators, copies: Copies) -> None:
    """A disjunction: each scenario may hold by a branch of its own."""
    writer = GateWriter(indicators.builder, copies.lower, copies.upper)
    formulas = [writer.formula(gate) for gate in copies.nonlinear.values()]
    soft = np.flatnonzero(indicators.may_be_violated & np.array([formula != TRUE for formula in formulas]))
    violated = np.full(len(formulas), ABSENT)
    violated[soft] = indicators.ids_of(soft)
    for formula, indicator in zip(formulas, violated.tolist(), strict=True):
        writer.require(formula, indicator)
    writer.finish()


def write_mixed_integer(
    builder: Builder, entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float
) -> None:
    """Write one entry. A scenario in which one of its random variables is undefined counts as violated."""
    write_deterministic_part(builder, entry, context)
    weights, allowed = integer_weights(scenarios.weights, risk)
    ids = entry.rows.randoms()
    values = scenarios.samples.columns(ids)
    gates = gate_rows(entry.rows)  # there an undefined value fails only its own comparison
    plain = entry.rows.take(np.setdiff1d(np.arange(len(entry.rows)), gates)).randoms()
    defined = np.isfinite(scenarios.samples.columns(plain)).all(axis=1)
    allowed -= weights[~defined].sum()
    if allowed < 0:
        builder.at_most_zero(Linear.constant(np.ones(1)))
        return
    values, weights = values[defined], weights[defined]
    if weights.sum() <= allowed:
        return
    uncertain = np.flatnonzero(entry.rows_with_randomness())
    if len(values) <= _MOST_MERGED_SCENARIOS:
        values, same = np.unique(values, axis=0, return_inverse=True)
        weights = sum_by(same.ravel(), weights, len(values))
    samples, indicators = Samples(ids, values), _ViolationIndicators(builder, weights, allowed)
    if has_recourse(entry, context):
        _write_copies(indicators, random_copies(builder, entry, context, samples), max(len(uncertain), 1))
    else:
        for row in uncertain.tolist():
            inequality = entry.only_rows(np.array([row]))
            if row in gates:
                _write_gate(indicators, make_copies(builder, inequality.rows, context, samples))
            elif inequality.rows.nonlinear:
                _write_copies(indicators, random_copies(builder, inequality, context, samples), 1)
            else:
                _write_linear(indicators, inequality.rows, context, samples, alone=len(uncertain) == 1)
    indicators.write_limit()


def is_separable(entry: ChanceConstraint, context: Context) -> bool:
    """Whether only its right-hand sides are random."""
    rows = entry.rows
    return bool(affine_rows(entry, context).all() and np.all(rows.variable[rows.random != ABSENT] == ABSENT))


def is_one_sum(entry: ChanceConstraint, context: Context) -> bool:
    return is_separable(entry, context) and bool(entry.rows_with_randomness().sum() == 1)


def _may_be_finite(constraint: ChanceConstraint, context: Context) -> Bools:
    """A quick test of all entries. One inequality with one random variable is left out: its quantile is exact."""
    randomness, rows, count = context.model.randomness, constraint.rows, len(constraint)
    is_continuous = np.array([*(not source.distribution.has_atoms for source in randomness.sources), False])
    if is_continuous[:-1].all():  # the last place is that of DERIVED
        return np.zeros(count, bool)
    row, random = np.unique(np.column_stack([rows.row, rows.random])[rows.random != ABSENT], axis=0).T
    source = randomness.source_of[random]
    is_not_affine = ~affine_rows(constraint, context)
    is_not_affine[row[source == DERIVED]] = True
    has_several = np.bincount(constraint.owner[row], minlength=count) > 1
    is_wanted = has_several | any_by(constraint.owner, is_not_affine, count)
    return is_wanted & ~any_by(constraint.owner[row], is_continuous[source], count)


def _can_be_written_out(entry: ChanceConstraint, context: Context) -> bool:
    ids, is_linear = entry.rows.randoms(), affine_rows(entry, context).all()
    most = _MOST_OUTCOMES if is_linear else _MOST_NONLINEAR_OUTCOMES
    most = _MOST_OUTCOMES_OF_ONE_SUM if is_one_sum(entry, context) else most
    # The extended formulation writes no copies.
    terms = len(ids) + len(entry.rows) if is_separable(entry, context) else scenario_sets.terms_per_copy(entry)
    limit = min(most, scenario_sets.MOST_TERMS / terms)
    if scenario_sets.outcome_count(context, ids, limit) is None:
        return False
    has_derived = any(number in context.model.randomness.derived for number in ids.tolist())
    return not (has_derived and np.isinf(scenario_sets.every_outcome(context, ids).samples.values).any())


def finite_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    """The entries whose distribution is finite, and small enough to write out."""
    is_finite = _may_be_finite(constraint, context)
    for entry in np.flatnonzero(is_finite).tolist():
        is_finite[entry] = _can_be_written_out(one_entry(constraint, entry), context)
    return is_finite


def _is_always_defined(entry: ChanceConstraint, context: Context, scenarios: Scenarios) -> bool:
    """A solver demands that a function be defined even on a scenario that may fail, which the model does not."""
    gates = [] if has_recourse(entry, context) else gate_rows(entry.rows)  # `GateWriter` allows for that
    rows = entry.rows.take(np.setdiff1d(np.arange(len(entry.rows)), gates))
    if not rows.nonlinear:
        return True
    copies = make_copies(Builder(context.width), rows, context, scenarios.samples)
    nodes = walk(copies.nonlinear.values())
    ranges = node_ranges(nodes, copies.lower, copies.upper)
    functions = (node for node in nodes if not isinstance(node, Affine | Sum))
    return all(node.operator.is_defined_on(*ranges[node.arguments[-1]]) for node in functions)


def mixed_integer_reformulation(
    constraint: ChanceConstraint,
    context: Context,
    method: str,
    guarantee: Guarantee,
    summary: str,
    scenarios: Scenarios,
    risks: Floats,
) -> Reformulation:
    def write(builder: Builder) -> None:
        for entry, risk in zip(each_entry(constraint), risks.tolist(), strict=True):
            write_mixed_integer(builder, entry, context, scenarios, risk)

    def derive(position: int) -> Derivation:
        entry, risk = one_entry(constraint, position), float(risks[position])
        facts = (
            Fact("N", len(scenarios), "the number of scenarios"),
            Fact("p_k", scenarios.weights, "their probabilities"),
            Fact("r", risk, "the probability that may be violated"),
        )
        return Derivation(_REASON, _FORMULA, facts, lambda to: write_mixed_integer(to, entry, context, scenarios, risk))

    return Reformulation(constraint, context, method, guarantee, summary, write, derive)


def finite_reformulation(entry: ChanceConstraint, context: Context, outcomes: Scenarios) -> Reformulation:
    """Of one entry, given all the outcomes of its distribution."""
    guarantee = Guarantee.of("exact" if _is_always_defined(entry, context, outcomes) else "safe", entry)
    summary = f"of the distribution's {len(outcomes):,} outcomes, those that fail may weigh at most the risk"
    return mixed_integer_reformulation(entry, context, "exact", guarantee, summary, outcomes, entry.risk)


def holding_reformulation(
    entry: ChanceConstraint, context: Context, scenarios: Scenarios, holding: Bools, guarantee: Guarantee
) -> Reformulation:
    """The same with the indicators fixed: the event holds in the scenarios that are marked."""

    def write(builder: Builder) -> None:
        if is_separable(entry, context):
            parts = random_parts(entry.rows, scenarios.samples)[holding]
            builder.at_most_zero(entry.rows.certain_part() + parts.max(axis=0))
        else:
            write_lazily(builder, entry.rows, context, scenarios.samples, holding)

    def derive(_: int) -> Derivation:
        reason = "A search chooses scenarios that may fail, whose probabilities add up to at most the risk."
        return Derivation(reason, "g_i(x, xi_k) <= 0 for all i, and all other scenarios k")

    summary = f"of the distribution's {len(scenarios):,} outcomes, a search chose those that may fail"
    return Reformulation(entry, context, "exact", guarantee, summary, write, derive)
