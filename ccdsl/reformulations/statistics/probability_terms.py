"""`P(event)` as a term.

Source: a variable v that must not exceed P(event), or must not fall under it.
Target: for independent inequalities that are each a location plus a scale times one variable, v <= exp(-sum_i w_i)
    with w_i >= -ln F_i(u_i) at the standardised slack u_i; that is convex in u_i where F_i is log-concave. For few
    outcomes, a binary variable says of each whether it counts. Otherwise the step at zero is smoothed, on a sample.
Assumptions: the random variables can be listed or sampled.
Guarantee: exact in the first two cases, where probabilities under 1e-7 are not told from zero; none on a sample.
Reference: Prekopa, Stochastic Programming (1995), chapters 4 and 10.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Apply, Expr, Linear, Statistic, Sum
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.expressions import evaluate, randoms_in, variable, variables_in
from ccdsl.model.logic import is_gate, rows_of
from ccdsl.model.operators.logic import AtLeast, Inequality
from ccdsl.model.parametric.sources import summands
from ccdsl.model.tape import Tape
from ccdsl.program import Evaluation, Oracle, OracleConstraint, Runner
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled.copies import make_copies
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.statistics.linear_parts import LinearParts, LocationScale
from ccdsl.reformulations.statistics.on_outcomes import outcomes_for
from ccdsl.reformulations.statistics.terms import Term, applied, difference, node_of, product, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step

_LEAST = 1e-7  # probability that is told from zero
_FIRST_LEVELS = np.array([1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999])
_FEW_OUTCOMES = 1_000
_MARGIN = 1e-5  # of an inequality's spread, that keeps it from a tie
_BY_DISTRIBUTION = Step(
    "distribution function",
    Derivation(
        "Each inequality holds when one variable xi_i is under a slack u_i, and they are independent, so the "
        "probability is a product of distribution functions. Where their logarithms are concave it is solved globally.",
        "P = exp(sum_i log(F_i(u_i)))",
    ),
)


@dataclass(frozen=True, eq=False)
class _Chance:
    """The probability that `sign * (xi - centre) / unit` is at most a slack."""

    marginal: ScalarDistribution
    sign: float
    centre: float
    unit: float

    def slack_for(self, level: Floats) -> Floats:
        quantile = self.marginal.lower_quantile if self.sign > 0 else self.marginal.upper_quantile
        return self.sign * (quantile(level[:, None])[:, 0] - self.centre) / self.unit

    def at(self, slack: Floats) -> Floats:
        values = (self.centre + self.sign * self.unit * slack)[:, None]
        return (self.marginal.cdf if self.sign > 0 else self.marginal.sf)(values)[:, 0]

    def missed(self, slack: Floats) -> Floats:
        """One minus the probability, with all its digits."""
        return replace(self, sign=-self.sign).at(-slack)

    def slope(self, slack: Floats) -> Floats:
        level = self.at(slack)
        step = np.minimum(1e-5, level * 1e-2 + 1e-12)
        rise = np.where(
            level < 0.5,
            self.at(slack + step) - self.at(slack - step),
            self.missed(slack - step) - self.missed(slack + step),
        )
        return rise / (2 * step)


@dataclass(frozen=True, eq=False)
class _LogOracle(Oracle):
    """Minus the logarithm of a log-concave chance."""

    chance: _Chance

    def _tangents(self, slack: Floats) -> tuple[Floats, Linear]:
        level = np.maximum(self.chance.at(slack), _LEAST / 10)
        values = np.where(level < 0.5, -np.log(level), -np.log1p(-np.minimum(self.chance.missed(slack), 0.5)))
        slopes = -self.chance.slope(slack) / level
        planes = Linear.variables(np.arange(2)).combined(np.column_stack([slopes, -np.ones(len(slack))]))
        return values, planes + (values - slopes * slack)

    def first_cuts(self) -> Linear:
        return self._tangents(self.chance.slack_for(_FIRST_LEVELS))[1]

    def evaluate(self, inputs: Floats, run: Runner) -> Evaluation:
        return Evaluation(*self._tangents(inputs))


def probability_of(writer: FormWriter, statistic: Statistic) -> Term:
    event = statistic.event
    assert event is not None
    parts = [
        root if is_gate(root) else Apply(Inequality(event.inequality_name(row), bool(event.strict[row])).name, (root,))
        for row, root in enumerate(map(event.rows.expression, range(len(event.rows))))
    ]
    gate = parts[0] if len(parts) == 1 else Apply(AtLeast(len(parts)).name, tuple(parts))
    if not statistic.side:
        return _smoothed(writer, gate, 0, *outcomes_for(writer, gate, Tape([gate]).cost))
    likely = _at_most_chance(
        writer, gate if statistic.side < 0 else _complement(gate), _has_limited_weight(writer, statistic)
    )
    return likely if statistic.side < 0 else difference(1.0, likely)


def _has_limited_weight(writer: FormWriter, statistic: Statistic) -> bool:
    """Whether nothing that it is multiplied by can grow without limit, and so make a trace of probability count."""
    model, context = writer.context.model, writer.context
    statements = [
        *(one.rows for one in model.constraints),
        *(one.rows for one in model.chances),
        *(one.argument for one in model.statistics),
    ]
    roots = [
        root
        for rows in (*statements, *([model.objective.value] if model.objective else []))
        for root in rows.nonlinear.values()
    ]
    beside = (ids for root in roots for term in summands(root) if statistic.variable in (ids := variables_in([term])))
    return all(np.isfinite(context.upper[ids] - context.lower[ids]).all() for ids in beside)


def _complement(gate: Expr) -> Expr:
    assert isinstance(gate, Apply)
    if isinstance(mark := gate.operator, Inequality):
        return Apply(replace(mark, is_strict=not mark.is_strict).name, (Sum(gate.arguments, (-1.0,)),))
    assert isinstance(mark, AtLeast)
    return Apply(AtLeast(len(gate.arguments) - mark.needed + 1).name, tuple(map(_complement, gate.arguments)))


def _conjunction(gate: Expr) -> list[tuple[Expr, bool]] | None:
    """Its inequalities, each with whether it is strict, if they must all hold."""
    assert isinstance(gate, Apply)
    if isinstance(gate.operator, Inequality):
        return [(gate.arguments[0], gate.operator.is_strict)]
    parts = list(map(_conjunction, gate.arguments))
    is_whole = gate.operator == AtLeast(len(parts)) and None not in parts
    return [pair for part in parts for pair in part or ()] if is_whole else None


def _at_most_chance(writer: FormWriter, gate: Expr, has_limited_weight: bool) -> Term:
    """A stand-in that does not exceed the probability."""
    inequalities = _conjunction(gate)
    if (
        inequalities
        and (term := _of_independent(writer, [root for root, _ in inequalities], has_limited_weight)) is not None
    ):
        return term
    scenarios, step = outcomes_for(writer, gate, Tape([gate]).cost)
    if writer.sampling.is_explicit or (not step.samples and len(scenarios) <= _FEW_OUTCOMES):
        return _counted(writer, gate, inequalities, scenarios, step)
    return _smoothed(writer, gate, -1, scenarios, step)


def _of_independent(writer: FormWriter, roots: list[Expr], has_limited_weight: bool) -> Term | None:
    blocks, chances = list(map(writer.moments.blocks, roots)), list[tuple[_Chance, LocationScale]]()
    if sum(map(len, blocks)) > len(frozenset[int]().union(*blocks)):
        return None
    for root in roots:
        shape = (parts := LinearParts.of(root)) and parts.location_scale(writer.randomness)
        if not shape or (marginal := shape.marginal).has_atoms:
            return None
        low, high = writer.box.range_of(node_of(shape.scale))
        if low < 0 < high:
            return None
        first, centre, last = marginal.lower_quantile(np.array([[0.16], [0.5], [0.84]]))[:, 0].tolist()
        chances.append((_Chance(marginal, 1.0 if low >= 0 else -1.0, centre, (last - first) / 2), shape))
    is_global = has_limited_weight and all(chance.marginal.log_concave()[0] for chance, _ in chances)
    if not is_global and writer.sampling.is_explicit:
        return None
    writer.took(_BY_DISTRIBUTION)
    return (_globally if is_global else _locally)(writer, chances)


def _slack(writer: FormWriter, chance: _Chance, shape: LocationScale, lower: float, upper: float) -> tuple[int, Term]:
    """A variable, and what must not be positive for it to be at most the standardised slack."""
    room = total([(-1.0, shape.offset), (-chance.centre, shape.scale)])
    unit = total([(chance.sign * chance.unit, shape.scale)])

    def value_at(point: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(np.clip(evaluate(node_of(room), point) / evaluate(node_of(unit), point), lower, upper))

    slack = writer.new(value_at, lower, upper)
    return slack, difference(product(unit, variable(slack)), room)


def _globally(writer: FormWriter, chances: list[tuple[_Chance, LocationScale]]) -> Term:
    logarithms, rows = list[tuple[float, Term]](), list[Expr]()
    for chance, shape in chances:
        ends = (
            chance.slack_for(np.array([_LEAST]))[0],
            -replace(chance, sign=-chance.sign).slack_for(np.array([1e-12]))[0],
        )
        slack, row = _slack(writer, chance, shape, *ends)
        output = writer.new(lambda _: 1.0, 0.0, 1 - np.log(_LEAST))
        writer.builder.by_oracle(OracleConstraint(np.array([slack]), np.array([output]), _LogOracle(chance)))
        logarithms.append((-1.0, variable(output)))
        rows.append(node_of(row))
    # Either every slack is within its range, or the probability is as good as zero.
    is_void = int(writer.builder.binaries(1)[0])
    inequalities = rows_of(rows)
    if inequalities.nonlinear:
        _unless(writer, Apply(AtLeast(len(rows)).name, tuple(map(_marked, rows))), is_void)
    else:
        writer.builder.at_most_zero_unless(inequalities.certain_part(), np.full(len(rows), is_void))
    value = variable(writer.new(lambda _: 0.0, 0.0, 1.0))
    writer.at_most_zero(difference(value, applied("exp", total(logarithms))))
    writer.at_most_zero(total([(1.0, value), (1 - _LEAST, variable(is_void)), (-1.0, 1.0)]))
    return value


def _locally(writer: FormWriter, chances: list[tuple[_Chance, LocationScale]]) -> Term:
    slacks, rows = zip(*(_slack(writer, chance, shape, -np.inf, np.inf) for chance, shape in chances), strict=True)
    for row in rows:
        writer.at_most_zero(row)

    def function(point: Floats) -> tuple[float, Floats]:
        pairs = [(chance.at(point[[k]])[0], chance.slope(point[[k]])[0]) for k, (chance, _) in enumerate(chances)]
        levels, slopes = np.array(pairs).T
        return float(levels.prod()), slopes * np.array([np.delete(levels, k).prod() for k in range(len(levels))])

    return writer.smoothly(function, np.array(slacks), -1, unit=1.0)


def _marked(root: Expr) -> Expr:
    return Apply(Inequality("", False).name, (root,))


def _unless(writer: FormWriter, gate: Expr, binary: int) -> None:
    writer.builder.nonlinear(Apply(AtLeast(1).name, (gate, _marked(node_of(difference(1.0, variable(binary)))))))


def _counted(
    writer: FormWriter, gate: Expr, inequalities: list[tuple[Expr, bool]] | None, scenarios: Scenarios, step: Step
) -> Term:
    """A strict inequality takes a margin, or the solver would count the outcomes at which it ties."""
    builder, count = writer.builder, len(scenarios)
    fails, has_margin = builder.binaries(count), False

    def closed(node: Expr) -> Expr:
        nonlocal has_margin
        assert isinstance(node, Apply)
        if not isinstance(node.operator, Inequality):
            return Apply(node.function, tuple(map(closed, node.arguments)))
        if not node.operator.is_strict or step.samples:
            return _marked(node.arguments[0])
        has_margin, values = True, np.atleast_1d(evaluate(node.arguments[0], writer.start(), scenarios.samples))
        size = np.nan_to_num(np.ptp(values)) or np.nan_to_num(np.abs(values).max()) or 1.0
        return _marked(node_of(total([(1.0, node.arguments[0]), (_MARGIN, float(size))])))

    gate = closed(gate)
    rows = rows_of([root for root, _ in _conjunction(gate) or ()])
    if inequalities and not rows.nonlinear:
        copies = make_copies(builder, rows, writer.context, scenarios.samples)
        builder.at_most_zero_unless(copies.linear, np.repeat(fails, len(rows)))
    else:
        for copy, node in make_copies(
            builder, rows_of([_as_gate(gate)]), writer.context, scenarios.samples
        ).nonlinear.items():
            _unless(writer, node, int(fails[copy]))
    reason = f"{step.derivation.reason} The event must hold at each unless its binary variable z_k is 1."
    derivation = Derivation(reason, "P = 1 - sum_k p_k * z_k", step.derivation.facts)
    writer.took(replace(step, derivation=derivation, fidelity="safe" if has_margin else step.fidelity))
    return (1 - (Linear.variables(fails) * scenarios.weights).total()).leaf(0)


def _as_gate(node: Expr) -> Expr:
    return node if is_gate(node) else Apply(AtLeast(1).name, (node,))


def _smoothed(writer: FormWriter, gate: Expr, side: int, scenarios: Scenarios, step: Step) -> Term:
    """The width of the smoothing follows the spread of the event's violation, so that it has no unit."""
    tape, weights = Tape([gate]), scenarios.weights
    outcomes = np.ascontiguousarray(scenarios.samples.columns(randoms_in([gate])).T)
    narrowness = len(weights) ** (1 / 3)

    def function(point: Floats) -> tuple[float, Floats]:
        values = tape.values(point, outcomes)[0]
        kept = np.where(np.isfinite(values), weights, 0.0)
        values = np.where(kept > 0, values, 0.0)
        deviations = values - kept @ values
        signs = kept * np.sign(deviations)
        width = (signs @ deviations) / narrowness or 1e-300
        with np.errstate(all="ignore"):
            scaled = np.clip(values / width, -40, 40)
        levels = special.expit(-scaled)
        densities = kept * levels * (1 - levels) / width * (np.abs(scaled) < 40)
        slopes = (densities @ scaled) * (signs - signs.sum() * kept) / narrowness - densities
        return float(kept @ levels), tape.gradient(point, outcomes, slopes[None])

    reason = (
        f"{step.derivation.reason} The step from failing to holding is smoothed over a width h, for a local solver."
    )
    derivation = Derivation(reason, "P = sum_k p_k / (1 + exp(g(x, xi_k) / h))", step.derivation.facts)
    writer.took(Step("smoothed sample average", derivation, "sampled", len(weights)))
    if not len(tape.variables):
        return float(weights @ (tape.values(np.zeros(0), outcomes)[0] <= 0))
    return writer.smoothly(function, tape.variables, side, unit=1.0)
