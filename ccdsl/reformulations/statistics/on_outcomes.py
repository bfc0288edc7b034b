"""A statistic as a function of the values at weighted outcomes: those of a finite distribution, a rule or a sample.

Source: the mean, variance, standard deviation or CVaR of g(x, xi).
Target: the same of the values g(x, xi_k) with weights p_k. Few outcomes are written out, the CVaR as the least
    t + sum_k p_k * max(g(x, xi_k) - t, 0) / (1 - level). With more, a convex statistic is built from its tangents as
    they are needed, and any other goes to a local solver.
Assumptions: the outcomes can be listed, integrated or sampled.
Guarantee: exact for a finite distribution and for quadrature, and none on a sample.
Reference: Rockafellar and Uryasev (2000); Kleywegt, Shapiro and Homem-de-Mello (2002).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Expr, Samples, StatisticKind
from ccdsl.model.expressions import randoms_in, variable, walk
from ccdsl.model.tape import Tape
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled.copies import make_copies
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.statistics.convexity import is_convex_towards
from ccdsl.reformulations.statistics.outcome_sets import sampled_scenarios
from ccdsl.reformulations.statistics.quadrature import Space
from ccdsl.reformulations.statistics.terms import Term, difference, norm, product, row_of, simplified, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step

_WORK = 2e6  # operations in one evaluation on a sample
_FEWEST, _MOST = 2**11, 2**15  # samples
_IN_THE_TAIL, _MOST_FOR_A_TAIL = 500, 5e7  # samples, and operations
_WRITTEN_TERMS, _WRITTEN_NODES, _WRITTEN_NONCONVEX = 400_000, 12_000, 1_000
_TERMS_IN_A_NODE = 50  # that cost as much to write

_FORMULAS = {
    "mean": "sum_k p_k * g(x, xi_k)",
    "variance": "sum_k p_k * (g(x, xi_k) - m)^2, where m = sum_k p_k * g(x, xi_k)",
    "stdev": "sqrt(sum_k p_k * (g(x, xi_k) - m)^2), where m = sum_k p_k * g(x, xi_k)",
    "cvar": "t + sum_k p_k * e_k / r, where e_k >= g(x, xi_k) - t and e_k >= 0",
}
_OF_CVAR = (
    " By Rockafellar and Uryasev's formula, the mean over the worst outcomes, of probability r in all, is the least "
    "value of this over a threshold t. The best t is the value at risk."
)
_BY_QUADRATURE = Step(
    "numerical integration",
    Derivation(
        "With at most two continuous random variables the mean is an integral, which adaptive quadrature gives to nine "
        "digits or more. If it is convex in the decisions, its tangents are added as they are needed.",
        _FORMULAS["mean"],
    ),
)


def summary(kind: StatisticKind, values: Floats, weights: Floats, risk: float) -> tuple[float, Floats]:
    """The statistic of weighted values, and its slope in each."""
    if kind == "cvar":
        count = min(int(risk / weights.min()) + 1, len(values))  # no more outcomes than this lie in the tail
        order = np.argpartition(-values, count - 1)[:count] if not np.isnan(values).any() else np.arange(len(values))
        order, slopes = order[np.argsort(-values[order])], np.zeros(len(values))
        slopes[order] = np.diff(np.minimum(np.cumsum(weights[order]) / risk, 1.0), prepend=0.0)
        return float(slopes @ values), slopes
    mean = float(weights @ values)
    if kind == "mean":
        return mean, weights
    variance, slopes = float(weights @ (values - mean) ** 2), 2 * weights * (values - mean)
    return (
        (variance, slopes) if kind == "variance" else (math.sqrt(variance), slopes / (2 * math.sqrt(variance) or 1.0))
    )


def by_quadrature(writer: FormWriter, root: Expr, space: Space, side: int) -> Term | None:
    """The mean. None if it is better sampled, or must be written out."""
    tape, is_convex = Tape([root]), bool(side) and is_convex_towards(root, side, writer.box)
    if (writer.sampling.is_explicit and not is_convex) or space.dimension > writer.most_dimensions:
        return None
    writer.double_integrals += space.dimension == 2

    def function(point: Floats) -> tuple[float, Floats]:
        rule = space.rule(lambda samples: tape.values(point, _columns(tape, samples))[0])
        outcomes = _columns(tape, rule.samples)
        return float(tape.values(point, outcomes)[0] @ rule.weights), tape.gradient(point, outcomes, rule.weights[None])

    writer.took(_BY_QUADRATURE)
    return writer.by_values(np.errstate(all="ignore")(function), tape.variables, side, is_convex)


def on_outcomes(writer: FormWriter, kind: StatisticKind, root: Expr, side: int, risk: float = 1.0) -> Term:
    """On all the outcomes if they are finitely many, and else on a sample."""
    tape = Tape([root])
    scenarios, step = outcomes_for(writer, root, tape.cost, risk)
    facts = (*step.derivation.facts, *[Fact("r", risk, "the probability of the tail")] * (kind == "cvar"))
    reason = step.derivation.reason + _OF_CVAR * (kind == "cvar")
    writer.took(replace(step, derivation=Derivation(reason, _FORMULAS[kind], facts)))
    is_spread = kind in ("variance", "stdev")
    is_convex = (side == 1 or (kind == "mean" and side == -1)) and is_convex_towards(
        root, 0 if is_spread else side, writer.box
    )
    nodes = len(scenarios) * (len(walk([root])) if row_of(root).nonlinear or is_spread else 0)
    is_small = len(scenarios) * tape.cost <= _WRITTEN_TERMS and nodes <= (
        _WRITTEN_NODES if is_convex else _WRITTEN_NONCONVEX
    )
    is_wanted = (is_small and step.samples < _FEWEST // 4) or (writer.sampling.is_explicit and not is_convex)
    is_wanted |= max(len(scenarios) * tape.cost, _TERMS_IN_A_NODE * nodes) <= writer.sampling.most_written
    if is_wanted and len(tape.variables) and (kind != "cvar" or side == 1):
        return _written_out(writer, kind, root, scenarios, risk)
    outcomes = np.ascontiguousarray(_columns(tape, scenarios.samples))

    def function(point: Floats) -> tuple[float, Floats]:
        value, slopes = summary(kind, tape.values(point, outcomes)[0], scenarios.weights, risk)
        used = np.flatnonzero(slopes) if kind == "cvar" else slice(None)
        return value, tape.gradient(point, outcomes[:, used], slopes[None, used])

    return writer.by_values(np.errstate(all="ignore")(function), tape.variables, side, is_convex, bool(step.samples))


def outcomes_for(writer: FormWriter, root: Expr, cost: int, risk: float = 1.0) -> tuple[Scenarios, Step]:
    """`cost` is the work for one outcome, and `risk` the probability of the outcomes that matter."""
    ids = randoms_in([root])
    if (space := Space.of(writer.randomness, ids)) is not None and not space.dimension:
        scenarios = space.rule(lambda _: np.zeros(1))
        facts = (Fact("N", len(scenarios), "the number of outcomes"),)
        return scenarios, Step(
            "enumeration", Derivation("The outcomes xi_k, of probability p_k, are listed.", facts=facts)
        )
    wanted = max(
        np.clip(_WORK / cost / math.sqrt(len(writer.context.model.statistics)), _FEWEST, _MOST),
        min(_IN_THE_TAIL / risk, _MOST_FOR_A_TAIL / cost),
    )
    scenarios = sampled_scenarios(writer.context, writer.sampling, ids, 2 ** int(math.log2(wanted)), writer.purpose)
    reason = "It has no exact form, so it is taken over a quasi-Monte Carlo sample of outcomes xi_k, with p_k = 1 / N."
    derivation = Derivation(reason, facts=(Fact("N", len(scenarios), "the number of samples"),))
    return scenarios, Step("sample average", derivation, "sampled", len(scenarios))


def _columns(tape: Tape, samples: Samples) -> Floats:
    return samples.columns(tape.randoms).T


def _written_out(writer: FormWriter, kind: StatisticKind, root: Expr, scenarios: Scenarios, risk: float) -> Term:
    builder, weights = writer.builder, scenarios.weights
    copies = make_copies(builder, row_of(root), writer.context, scenarios.samples)
    if kind == "cvar":
        threshold, excess = builder.variables(1), builder.variables(len(weights), 0.0)
        copies.write_at_most(builder, excess + threshold[np.zeros(len(weights), int)])
        return (threshold + (excess * (weights / risk)).total()).leaf(0)
    curved = [(weights[copy], node) for copy, node in copies.nonlinear.items()]
    mean = simplified(total([(1.0, (copies.linear * weights).total().leaf(0)), *curved]))
    if kind == "mean":
        return mean
    centre = variable(writer.stand_in(mean, 0))
    values = [copies.expression(copy) if copies.nonlinear else copies.linear.leaf(copy) for copy in range(len(weights))]
    deviation = norm(
        [total([(math.sqrt(weight), difference(value, centre))]) for weight, value in zip(weights, values, strict=True)]
    )
    return deviation if kind == "stdev" else product(deviation, deviation)
