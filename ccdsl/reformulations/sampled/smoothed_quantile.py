"""The largest scaled violation of an event on each outcome, and smooth functions of its tail.

The event holds on a fraction 1 - risk of the outcomes exactly when that violation's upper quantile is at most zero.
An average of the order statistics around that quantile is nearly smooth, needs no bandwidth in the model's units, and
has a gradient that only the outcomes near the boundary enter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Affine, Apply, ChanceConstraint, Expr, Samples, Sum
from ccdsl.model.expressions import constant, evaluate, fold, variables_in, with_children
from ccdsl.model.logic import is_gate, with_inequalities
from ccdsl.model.operators.logic import Inequality
from ccdsl.model.tape import Tape
from ccdsl.program import SmoothConstraint
from ccdsl.reformulations.parametric.on_samples import aligned, smoothed
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, robust_deviations, robust_scales

_CHUNK = 2**17
_DECIDED, _TIE = 8.0, 1e-9  # in standard deviations: far from the boundary, and on it
_RUNAWAY = 1e20  # times any value that is seen here
_FAR = 1e4  # standard deviations, beyond which a violation counts by its logarithm
_LEAST_SCALE = 1e-3  # of the one before, for an inequality whose standard deviation has nearly vanished


def _clipped_to_domains(roots: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The expressions with arguments clipped to their operators' domains, and an inequality for each domain."""
    domains: list[Expr] = []

    def visit(node: Expr, arguments: list[Expr]) -> Expr:
        if isinstance(node, Affine | Sum) or node.operator.domain.negative:
            return with_children(node, arguments)
        domains.append(Sum((arguments[-1],), (-1.0,)))
        # A division by zero gives +inf, which fails as it should. The -inf of a logarithm would not.
        least = 0.0 if node.operator.domain.zero or node.operator.divisor_exponent else 1e-300
        return with_children(node, [*arguments[:-1], Apply("max", (arguments[-1], constant(least)))])

    rebuilt = fold(roots, visit)
    return [rebuilt[root] for root in roots], domains


def with_scaled_comparisons(gate: Expr, reference: Floats, samples: Samples) -> Expr:
    """Each in its own standard deviations. One that no decision can change is plainly true or plainly false."""
    pilot = samples.take(slice(SCALING_SAMPLES))

    @cache
    def scaled(expression: Expr, mark: Inequality) -> tuple[Expr, Inequality]:
        scale = float(robust_scales(np.atleast_2d(evaluate(expression, reference, pilot)))[0])
        if len(variables_in([expression])):
            return Sum((expression,), (1 / scale,)), mark
        steep = Sum((expression, constant(1.0)), (_DECIDED / (_TIE * scale), _DECIDED if mark.is_strict else -_DECIDED))
        return Apply("max", (Apply("min", (steep, constant(_DECIDED))), constant(-_DECIDED))), mark

    return with_inequalities(gate, scaled)


@dataclass(frozen=True, eq=False)
class MaxViolation:
    """The maximum over one entry's random inequalities. Points hold the values of `tape.variables` only."""

    tape: Tape
    scales: Floats
    dormant: Bools  # inequalities for domains that no outcome has been seen to leave; they count only where broken
    unsmoothed: Tape | None = None  # the inequalities as they are, if `tape` has smoothed a quantile node

    @staticmethod
    def of(entry: ChanceConstraint, reference: Floats, samples: Samples) -> MaxViolation:
        uncertain = np.flatnonzero(entry.rows_with_randomness()).tolist()
        roots = [entry.rows.expression(row) for row in uncertain]
        rows, domains = _clipped_to_domains([root for root in roots if not is_gate(root)])
        rows += [with_scaled_comparisons(root, reference, samples) for root in roots if is_gate(root)]
        exact = [*rows, *domains]
        tape = Tape(smoothed(exact))
        values = tape.values(reference[tape.variables], samples.take(slice(SCALING_SAMPLES)).columns(tape.randoms).T)
        unsmoothed = None if tape.roots == exact else Tape(exact)
        return MaxViolation(tape, robust_scales(values), np.arange(len(tape.roots)) >= len(rows), unsmoothed)

    def outcomes(self, samples: Samples) -> Floats:
        return np.ascontiguousarray(samples.columns(self.tape.randoms).T)

    def rescaled(self, point: Floats, samples: Samples) -> MaxViolation:
        values = self.tape.values(point, self.outcomes(samples.take(slice(SCALING_SAMPLES))))
        deviation = robust_deviations(values)
        has_run_away = self.scales.max() / _RUNAWAY > np.abs(values[np.isfinite(values)]).max(initial=0.0) > 0
        before = robust_scales(values) if has_run_away else self.scales  # as a recurrence may at a poor point
        scales = np.where(deviation > 0, np.maximum(deviation, _LEAST_SCALE * before), before)
        return replace(self, scales=scales, dormant=self.dormant & ~(values > 0).any(axis=1))

    def rows(self, point: Floats, outcomes: Floats) -> Floats:
        """The scaled value of each inequality on each outcome. An undefined value fails, so it is infinite."""
        values = self.tape.values(point, outcomes)
        with np.errstate(over="ignore"):
            values /= self.scales[:, None]
        if self.dormant.any():
            values[self.dormant[:, None] & (values <= 0)] = -np.inf
        values[np.isnan(values)] = np.inf
        return values

    def on(self, point: Floats, samples: Samples) -> Floats:
        chunks = (samples.take(slice(first, first + _CHUNK)) for first in range(0, len(samples), _CHUNK))
        values = np.concatenate([self.rows(point, self.outcomes(chunk)).max(axis=0) for chunk in chunks])
        if self.unsmoothed is None:
            return values
        exact = replace(self, tape=self.unsmoothed, unsmoothed=None).on(point, samples)
        return aligned(values, int(np.count_nonzero(exact > _TIE)))


def worst_first(values: Floats, weights: Floats, mass: float) -> Ints:
    """The outcomes in descending order of value, as far as needed to cover more than `mass` of the probability."""
    count = int(min(mass / weights.min() + 2, len(values)))
    top = np.argpartition(-values, count - 1)[:count]
    return top[np.argsort(-values[top])]


def upper_quantile(values: Floats, weights: Floats, risk: float) -> float:
    """The least value that is exceeded with probability at most `risk`."""
    order = worst_first(values, weights, risk)
    place = np.searchsorted(np.cumsum(weights[order]), risk * (1 + 1e-10), side="right")
    return float(values[order[min(int(place), len(order) - 1)]])


@dataclass(frozen=True, eq=False)
class Tail:
    """An average of the largest violation's upper quantiles, plus `shift`. Omitted outcomes count as satisfied."""

    worst: MaxViolation
    outcomes: Floats
    weights: Floats
    risk: float
    band: float | None  # the half-width of the band of risks, as a fraction of the risk; None for the whole tail (CVaR)
    shift: float = 0.0

    def _averaged(self, values: Floats) -> tuple[float, Ints, Floats]:
        """The average, the outcomes that enter it, and their weights in it."""
        half = (self.band or 0.0) * min(self.risk, 1 - self.risk)
        order = worst_first(values, self.weights, self.risk + half)
        edges = np.append(0.0, np.cumsum(self.weights[order]))
        if self.band is None:
            kernel = np.diff(np.minimum(edges / self.risk, 1.0))
        else:
            place = np.clip((edges - min(self.risk, edges[-1])) / half, -1.0, 1.0)
            kernel = np.diff(place * (3 - place**2))  # the integral of Epanechnikov's kernel
        chosen, kernel = order[kernel > 0], kernel[kernel > 0] / kernel.sum()
        tail = values[chosen]
        finite = tail[np.isfinite(tail)]
        tail = np.clip(tail, finite.min(initial=0.0) - 1, finite.max(initial=0.0) + 1)
        return float(kernel @ tail) + self.shift, chosen, kernel

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        rows = self.worst.rows(point, self.outcomes)
        largest = rows.max(axis=0)
        far = np.maximum(largest, _FAR) / _FAR
        value, chosen, kernel = self._averaged(np.minimum(largest, _FAR) + _FAR * np.log(far))
        seeds, row = np.zeros((len(rows), len(chosen))), rows[:, chosen].argmax(axis=0)
        seeds[row, np.arange(len(chosen))] = kernel / self.worst.scales[row] / far[chosen]
        with np.errstate(all="ignore"):
            gradient = self.worst.tape.gradient(point, self.outcomes[:, chosen], seeds)
        return value, np.where(np.isfinite(gradient), gradient, 0.0)

    def matched(self, point: Floats, wanted: float, move_risk: bool) -> Tail:
        """A copy that takes the value `wanted` at a point. Moving the risk, unlike a shift, preserves homogeneity."""
        values = self.worst.rows(point, self.outcomes).max(axis=0)

        def at(risk: float) -> float:
            return replace(self, risk=risk, shift=0.0)._averaged(values)[0]

        risk, margin = self.risk, min(self.risk, 1 - self.risk) / 2
        low, high = risk - margin, risk + margin
        if move_risk and at(high) < wanted < at(low):
            for _ in range(8):
                risk = (low + high) / 2
                low, high = (risk, high) if at(risk) > wanted else (low, risk)
        return replace(self, risk=risk, shift=wanted - at(risk))

    def row(self, start: Floats) -> SmoothConstraint:
        return SmoothConstraint(self.worst.tape.variables, self, start[self.worst.tape.variables])
