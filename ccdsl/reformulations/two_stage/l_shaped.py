"""The statistics of a linear second stage, by the cuts that the duals of its scenarios give.

Source: means and CVaRs of Q(x, xi) = min {q @ y : W y + T x <= h}, where q, W, T and h may be random.
Target: an oracle. Q is convex in x, and a scenario's duals give its tangent. The tangents are summed over groups of
    scenarios, and a scenario without recourse gives a feasibility cut instead.
Assumptions: the recourse is continuous, its rows are linear, and all statistics want the one cost low.
Guarantee: exact for a finite distribution, and none on a sample.
Reference: Van Slyke and Wets (1969); Birge and Louveaux (1988) for several cuts at a time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.diagnostics import Diagnostic, InputError, SolverError, Span
from ccdsl.model import ABSENT, Linear, Rows, Samples
from ccdsl.model.two_stage.scenarios import places_among
from ccdsl.program import Evaluation, Oracle, Runner
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.two_stage.simplex import Bases
from ccdsl.reformulations.two_stage.subproblems import Subproblems, WarmStarts

_MOST_FEASIBILITY_CUTS = 50  # at one point
_MOST_WATCHED = 100  # more scenarios after a round, besides those that gave cuts
_CHEAP_WORK = 200_000  # scenarios times variables and rows
_COARSER, _FEWEST_COARSE = 12, 128  # times fewer scenarios in a subsample, and the fewest
_BATCHES_IN_A_TASK = 2


@dataclass(frozen=True, eq=False)
class Tail:
    """The mean of `max(multiple * Q + rest - threshold, 0)`, for a CVaR."""

    multiple: float
    rest: Rows  # one linear row, which holds the threshold


@dataclass(frozen=True, eq=False)
class _Task:
    subproblems: Subproblems
    point: Floats
    inputs: Ints
    samples: Samples
    starts: Bases | WarmStarts


class _Tangents(NamedTuple):
    costs: Floats
    shortfalls: Floats
    slopes: Floats  # of the cost, or else of the shortfall
    basic: Ints
    at_upper: Floats


def _tangents(task: _Task) -> _Tangents:
    parts, size = [], task.subproblems.batch_size
    for first in range(0, len(task.samples), size):
        samples = task.samples.take(part := slice(first, first + size))
        bases = task.starts.take(part) if isinstance(task.starts, Bases) else task.starts.near(samples)
        best = task.subproblems.solve(task.point, samples, bases)
        slopes = _slopes(task.subproblems.rest, best.duals, samples, task.inputs)
        parts.append((best.costs, best.shortfalls, slopes, best.bases.basic, best.bases.at_upper))
    return _Tangents(*map(np.concatenate, zip(*parts, strict=True)))


def _slopes(rows: Rows, weights: Floats, samples: Samples, inputs: Ints) -> Floats:
    """Of the weighted sum of the rows in each input, for each sample."""
    terms = np.flatnonzero(rows.variable != ABSENT)
    factors, is_random = weights[:, rows.row[terms]], rows.random[terms] != ABSENT
    factors[:, is_random] *= samples.columns(rows.random[terms][is_random])
    places = np.arange(len(terms)), np.searchsorted(inputs, rows.variable[terms])
    return factors @ sparse.csr_array((rows.coefficient[terms], places), (len(terms), len(inputs)))


class RecourseOracle(Oracle):
    """Its outputs are, for the mean if it is wanted and then for each tail, the part of it from each group."""

    is_cheap = False

    def __init__(
        self,
        subproblems: Subproblems,
        scenarios: Scenarios,
        inputs: Ints,
        measures: tuple[Tail | None, ...],
        groups: int,
        span: Span,
        is_sampled: bool = False,
    ) -> None:
        """None among the `measures` is the mean. A scenario of weight zero need only have some recourse."""
        self._subproblems, self._scenarios, self._inputs = subproblems, scenarios, inputs
        self._measures, self._groups, self._span = measures, groups, span
        self.is_sampled = is_sampled
        self.bases: Bases | None = None
        self._watched = np.zeros(0, int)  # scenarios that have lacked recourse, and are tried first
        self._pooling: sparse.csr_array | None = None

    def coarse(self) -> Oracle | None:
        weights = self._scenarios.weights
        count = len(weights) // _COARSER
        if count < _FEWEST_COARSE or len(weights) * sum(self._subproblems.shape) <= _CHEAP_WORK:
            return None
        draws = np.random.default_rng(0).choice(
            len(weights), count, replace=bool(np.ptp(weights[weights > 0])), p=weights
        )
        chosen, times = np.unique(draws, return_counts=True)
        sure = np.flatnonzero(weights == 0)
        some = Scenarios(self._scenarios.samples.take(np.append(chosen, sure)), np.append(times / count, 0.0 * sure))
        return RecourseOracle(self._subproblems, some, self._inputs, self._measures, self._groups, self._span)

    def evaluate(self, inputs: Floats, run: Runner) -> Evaluation:
        point = np.zeros(int(self._inputs.max(initial=0)) + 1)
        point[self._inputs] = inputs
        samples, weights = self._scenarios.samples, self._scenarios.weights
        outputs = len(self._measures) * self._groups
        if self.bases is not None and len(self._watched):
            few = _tangents(
                _Task(
                    self._subproblems, point, self._inputs, samples.take(self._watched), self.bases.take(self._watched)
                )
            )
            if (few.shortfalls > 0).any():
                return Evaluation(np.full(outputs, np.inf), _feasibility_cuts(few.shortfalls, few.slopes, inputs)[0])
        costs, shortfalls, slopes = self._solved(point, run)
        lacks = costs == np.inf
        is_counted = (weights > 0) & ~lacks
        if np.isnan(costs[is_counted]).any() or np.isnan(shortfalls).any():
            raise SolverError("HiGHS failed on the recourse problem of a scenario")
        if (costs[is_counted] == -np.inf).any() or np.isinf(shortfalls).any():
            cause = (
                "a coefficient is undefined" if np.isinf(shortfalls).any() else "it can lower the cost without limit"
            )
            hint = "add the bound or constraint that is missing, or limit the distribution with `truncated`"
            message = f"this recourse variable has no best value in some outcomes, because {cause}"
            raise InputError(Diagnostic("no-statistic", message, self._span, hint))
        if lacks.any():
            planes, deepest = _feasibility_cuts(shortfalls, slopes, inputs)
            self._watched = np.union1d(self._watched, np.append(deepest, np.flatnonzero(lacks)[:_MOST_WATCHED]))
            return Evaluation(np.full(outputs, np.inf), planes)
        costs, values, cuts = np.where(is_counted, costs, 0.0), [], []
        if self._pooling is None:
            self._pooling = _pooling(costs, weights, self._groups)
        for number, tail in enumerate(self._measures):
            value, slope = costs, slopes
            if tail is not None:
                value = np.maximum(tail.multiple * costs + tail.rest.evaluate(point, samples)[:, 0], 0.0)
                slope = tail.multiple * slopes + _slopes(tail.rest, np.ones((len(costs), 1)), samples, self._inputs)
                slope = slope * (value > 0)[:, None]
            values.append(self._pooling @ value)
            slope = self._pooling @ slope
            own = sparse.eye_array(self._groups, outputs, k=number * self._groups)
            cuts.append(Linear(sparse.hstack([sparse.csr_array(slope), -own], "csr"), values[-1] - slope @ inputs))
        return Evaluation(np.concatenate([np.zeros(0), *values]), Linear.stack(cuts))

    def _solved(self, point: Floats, run: Runner) -> tuple[Floats, Floats, Floats]:
        """The tasks depend on the scenarios alone, so that the answer is the same wherever they run."""
        samples, size = self._scenarios.samples, _BATCHES_IN_A_TASK * self._subproblems.batch_size
        starts = self.bases or WarmStarts.of(self._subproblems, point, samples)
        whole = _Task(self._subproblems, point, self._inputs, samples, starts)
        tasks = [
            replace(
                whole, samples=samples.take(part), starts=starts.take(part) if isinstance(starts, Bases) else starts
            )
            for part in (slice(first, first + size) for first in range(0, len(samples), size))
        ]
        costs, shortfalls, slopes, basic, at_upper = map(np.concatenate, zip(*run(_tangents, tasks), strict=True))
        self.bases = Bases(basic, at_upper)
        return costs, shortfalls, slopes


def _pooling(costs: Floats, weights: Floats, groups: int) -> sparse.csr_array:
    """Scenarios of like cost tend to have their kinks together, so little is lost by summing their tangents."""
    order = np.argsort(np.where(weights > 0, costs, np.inf), kind="stable")[: int((weights > 0).sum())]
    return sparse.csr_array(
        (weights[order], (np.arange(len(order)) * groups // len(order), order)), (groups, len(costs))
    )


def _feasibility_cuts(shortfalls: Floats, slopes: Floats, inputs: Floats) -> tuple[Linear, Ints]:
    """The deepest of those that are parallel, and the scenarios that give them."""
    lengths = np.abs(slopes).max(axis=1, initial=0.0)
    lengths[lengths == 0] = 1.0
    order = np.argsort(-shortfalls / lengths, kind="stable")[: np.count_nonzero(shortfalls > 0)]
    directions = Samples(np.arange(len(inputs)), (slopes[order] / lengths[order, None]).round(9))
    kept = order[np.unique(places_among(directions, directions))[:_MOST_FEASIBILITY_CUTS]]
    return Linear(sparse.csr_array(slopes[kept]), shortfalls[kept] - slopes[kept] @ inputs), kept
