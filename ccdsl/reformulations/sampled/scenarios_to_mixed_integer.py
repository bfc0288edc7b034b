"""Writes a chance constraint over finitely many scenarios as a mixed-integer program.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk, where xi = xi_k with probability p_k.
Target: g_i(x, xi_k) <= M_ik * z_k and sum_k p_k * z_k <= risk, with binary violation indicators z_k. An inequality
    whose only random part is its right-hand side gets the extended (mixing) formulation. Other linear ones get M from
    `big_m`, or an indicator constraint if M is too large.
Assumptions: every g_i is defined in every scenario, violated or not.
Guarantee: exact for these scenarios. If they are a sample, none for the distribution behind it.
Reference: Luedtke, Ahmed and Nemhauser (2010).
"""

import math
from fractions import Fraction

import numpy as np

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model import ABSENT, ChanceConstraint, Linear, Rows, Samples
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.program import Builder
from ccdsl.program.network import expression_ranges
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled.big_m import InequalityOnBox
from ccdsl.reformulations.sampled.copies import Copies, has_recourse, random_copies, write_deterministic_part
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.smoothed_quantile import worst_first

_LARGEST_DENOMINATOR = 10**7  # integer weights beyond it are no more accurate than a solver's tolerance
_MOST_DISTINCT_WEIGHTS = 2000  # each is converted to a fraction, which is slow
_MOST_MERGED_SCENARIOS = 50_000  # merging equal scenarios takes a sort
_LARGEST_BIG_M = 1e5  # times the inequality's size; beyond it the integrality tolerance would hide a violation
_BIG_M_MARGIN = 1e-12  # times the inequality's size, for rounding error in a bound


def integer_weights(weights: Floats, risk: float) -> tuple[Floats, float]:
    """The weights and the total that may be violated, scaled to integers if the weights are simple fractions."""
    allowed = float(forgiving(np.array(risk)))
    distinct, place = np.unique(weights, return_inverse=True)
    if len(distinct) <= _MOST_DISTINCT_WEIGHTS:
        relative = (distinct / distinct[0]).tolist()
        ratios = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in relative]
        scale = math.lcm(*(ratio.denominator for ratio in ratios))
        if scale * ratios[-1] <= _LARGEST_DENOMINATOR:
            units = np.array([float(ratio * scale) for ratio in ratios])
            if np.allclose(units / scale, distinct / distinct[0], rtol=1e-13, atol=0):
                return units[place], float(math.floor(Fraction(allowed) * int(units[place].sum())))
    return weights / weights.max(), allowed / float(weights.max())


class _ViolationIndicators:
    """The violation indicators of one entry. Each is created when its scenario first needs it."""

    def __init__(self, builder: Builder, weights: Floats, allowed: float) -> None:
        self.builder, self.weights, self.allowed = builder, weights, allowed
        self.may_be_violated = weights <= allowed
        self._ids = np.full(len(weights), ABSENT)

    def ids_of(self, scenarios: Ints) -> Ints:
        wanted = np.zeros(len(self._ids), bool)
        wanted[scenarios] = True
        new = np.flatnonzero(wanted & (self._ids == ABSENT))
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
    skipped = Linear.variables(builder.binaries(len(levels)))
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


def write_mixed_integer(
    builder: Builder, entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float
) -> None:
    """Write one entry. A scenario in which one of its random variables is undefined counts as violated."""
    write_deterministic_part(builder, entry, context)
    weights, allowed = integer_weights(scenarios.weights, risk)
    ids = entry.rows.randoms()
    values = scenarios.samples.columns(ids)
    defined = np.isfinite(values).all(axis=1)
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
            if inequality.rows.nonlinear:
                _write_copies(indicators, random_copies(builder, inequality, context, samples), 1)
            else:
                _write_linear(indicators, inequality.rows, context, samples, alone=len(uncertain) == 1)
    indicators.write_limit()


def derive_mixed_integer(entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float) -> Derivation:
    reason = (
        "The event is written out for each scenario k, of probability p_k. The binary z_k indicates a violation, and "
        "M is large enough to switch the inequalities off. Redundant constraints are dropped and M is tightened before "
        "solving, so the resulting constraints may look different."
    )
    facts = (
        Fact("N", len(scenarios), "the number of scenarios"),
        Fact("p_k", scenarios.weights, "their probabilities"),
        Fact("r", risk, "the probability that may be violated"),
    )
    formula = "g_i(x, xi_k) <= M * z_k for all i, k and sum_k p_k * z_k <= r"
    return Derivation(reason, formula, facts, lambda to: write_mixed_integer(to, entry, context, scenarios, risk))
