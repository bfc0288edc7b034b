"""The mixed-integer form of "the event fails on at most this much probability", over finitely many outcomes.

A binary variable excuses an outcome. A row whose only random part is its constant is at least its quantile, and its
worse outcomes form a chain, which gives the convex hull of the mixing inequalities (Luedtke, Ahmed and Nemhauser,
2010). Other linear rows get a big-M that the quantile tightens, and an indicator where there is no finite one.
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
from ccdsl.reformulations.sampled.big_m import RowOnBox
from ccdsl.reformulations.sampled.copies import Copies, has_recourse, random_copies, write_sure_rows
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.smoothed_quantile import worst_first

_LARGEST_DENOMINATOR = 10**7
_MOST_DISTINCT_WEIGHTS = 2000
_LARGEST_BIG_M = 1e5  # times the row's size; beyond it the integrality tolerance would excuse the row
_MARGIN = 1e-12  # of a row's size, for the rounding in a bound


def counted(weights: Floats, risk: float) -> tuple[Floats, float]:
    """The weights, and the most of them that may fail: whole numbers if the weights are simple fractions."""
    allowed = float(forgiving(np.array(risk)))
    distinct, place = np.unique(weights, return_inverse=True)
    if len(distinct) <= _MOST_DISTINCT_WEIGHTS:
        ratios = [
            Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in (distinct / distinct[0]).tolist()
        ]
        scale = math.lcm(*(ratio.denominator for ratio in ratios))
        if scale * ratios[-1] <= _LARGEST_DENOMINATOR:
            units = np.array([float(ratio * scale) for ratio in ratios])
            if np.allclose(units / scale, distinct / distinct[0], rtol=1e-13, atol=0):
                return units[place], float(math.floor(Fraction(allowed) * int(units[place].sum())))
    return weights / weights.max(), allowed / float(weights.max())


class _Budget:
    """The binary variables of one entry, each made when its outcome first needs it."""

    def __init__(self, builder: Builder, weights: Floats, allowed: float) -> None:
        self.builder, self.weights, self.allowed = builder, weights, allowed
        self.excusable = weights <= allowed
        self._ids = np.full(len(weights), ABSENT)

    def excuses(self, outcomes: Ints) -> Ints:
        wanted = np.zeros(len(self._ids), bool)
        wanted[outcomes] = True
        new = np.flatnonzero(wanted & (self._ids == ABSENT))
        self._ids[new] = self.builder.binaries(len(new))
        return self._ids[outcomes]

    def close(self) -> None:
        if (used := self._ids != ABSENT).any():
            spent = Linear.variables(self._ids[used]) * self.weights[used]
            self.builder.at_most_zero(spent.total() - self.allowed)


def _write_chain(budget: _Budget, certain: Linear, constants: Floats, alone: bool) -> None:
    """`certain + constants[i] <= 0` on outcome i."""
    builder, least = budget.builder, constants[worst_first(constants, budget.weights, budget.allowed)[-1]]
    worst = np.flatnonzero(constants >= least)  # to sort millions of outcomes would outlast a time limit
    order = worst[np.argsort(-constants[worst], kind="stable")]
    quantile = constants[order[np.argmax(np.cumsum(budget.weights[order]) > budget.allowed)]]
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
    builder.at_most_zero(skipped[level] - Linear.variables(budget.excuses(worse)))


def _write_linear(budget: _Budget, row: Rows, context: Context, samples: Samples, alone: bool) -> None:
    uncertain = row.random != ABSENT
    if np.all(row.variable[uncertain] == ABSENT):
        constants = samples.columns(row.random[uncertain]) @ row.coefficient[uncertain]
        _write_chain(budget, row.certain_part(), constants, alone)
        return
    terms = np.tile(row.coefficient, (len(samples), 1))
    terms[:, uncertain] *= samples.columns(row.random[uncertain])
    used, place = np.unique(np.append(ABSENT, row.variable), return_inverse=True)
    dense = np.zeros((len(samples), len(used)))
    np.add.at(dense.T, place[1:], terms.T)
    used, reference = used[1:], reference_point(context)[used[1:]]
    box = RowOnBox(dense[:, 1:], dense[:, 0], context.lower[used], context.upper[used])
    copies = Linear.variables(used).combined(box.slopes) + box.constants
    size = np.abs(dense) @ np.append(1.0, np.abs(reference))
    most = box.most_broken(budget.weights, budget.allowed, reference) if budget.allowed else box.greatest()
    hard = (most <= 0) | ~budget.excusable
    budget.builder.at_most_zero(copies[box.needed(hard, reference)])
    soft = np.flatnonzero(~hard)
    builder, fails, harder = budget.builder, budget.excuses(soft), box.harder(soft, reference)
    if (ordered := harder >= 0).any():
        if not alone:
            excuses, fails = fails, builder.binaries(len(soft))
            builder.at_most_zero(Linear.variables(fails) - Linear.variables(excuses))
        builder.at_most_zero(Linear.variables(fails[ordered]) - Linear.variables(fails[harder[ordered]]))
    big_m, bounded = (most + _MARGIN * size)[soft], (most <= _LARGEST_BIG_M * size)[soft]
    builder.at_most_zero(copies[soft[bounded]] - Linear.variables(fails[bounded]) * big_m[bounded])
    builder.at_most_zero_unless(copies[soft[~bounded]], fails[~bounded])


def _write_copies(budget: _Budget, copies: Copies, per_outcome: int) -> None:
    """Rows that are nonlinear or have recourse: each may be broken by a slack that its excuse opens."""
    builder, outcome = budget.builder, np.arange(len(copies.linear)) // per_outcome
    most = copies.linear.bounds(copies.lower, copies.upper)[1]
    curved = list(copies.nonlinear)
    most[curved] = expression_ranges(list(map(copies.expression, curved)), copies.lower, copies.upper)[:, 1]
    soft = np.flatnonzero(budget.excusable[outcome] & ~(most <= 0))
    slack = builder.variables(len(soft), 0.0, np.nan_to_num(most[soft], nan=np.inf, posinf=np.inf))
    copies.write_at_most(builder, slack.sum_by(soft, len(outcome)))
    builder.at_most_zero_unless(slack, budget.excuses(outcome[soft]))


def write_with_failures(
    builder: Builder, entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float
) -> None:
    """For one entry. An outcome on which one of its numbers is undefined has failed already."""
    write_sure_rows(builder, entry, context)
    weights, allowed = counted(scenarios.weights, risk)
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
    if len(values) <= 50_000:
        values, same = np.unique(values, axis=0, return_inverse=True)
        weights = sum_by(same.ravel(), weights, len(values))
    samples, budget = Samples(ids, values), _Budget(builder, weights, allowed)
    if has_recourse(entry, context):
        _write_copies(budget, random_copies(builder, entry, context, samples), max(len(uncertain), 1))
    else:
        for row in uncertain.tolist():
            own = entry.only_rows(np.array([row]))
            if own.rows.nonlinear:
                _write_copies(budget, random_copies(builder, own, context, samples), 1)
            else:
                _write_linear(budget, own.rows, context, samples, alone=len(uncertain) == 1)
    budget.close()


def derive_failures(entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float) -> Derivation:
    reason = (
        "The event is written out for each outcome k, of probability p_k. A binary variable z_k excuses it, and M is "
        "large enough to switch its rows off. Before solving, rows that cannot matter are dropped and M is tightened, "
        "so the rows that result may look different."
    )
    facts = (
        Fact("N", len(scenarios), "the number of outcomes"),
        Fact("p_k", scenarios.weights, "their probabilities"),
        Fact("r", risk, "the probability that may be excused"),
    )
    formula = "g_i(x, xi_k) <= M * z_k for all i, k and sum_k p_k * z_k <= r"
    return Derivation(reason, formula, facts, lambda to: write_with_failures(to, entry, context, scenarios, risk))
