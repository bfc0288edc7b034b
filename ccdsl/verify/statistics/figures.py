"""The figure of each statistic at a point, inner ones first: exact where it can be, and else estimated."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import Model, Statistic
from ccdsl.model.growth import outgrows_its_tail
from ccdsl.model.statistics import has_recourse, written_out
from ccdsl.verify.chances import estimate
from ccdsl.verify.findings import Figure
from ccdsl.verify.statistics.exact import Effort, Exact, NotExact
from ccdsl.verify.statistics.forms import Form, Forms
from ccdsl.verify.statistics.moments import Moments
from ccdsl.verify.statistics.probabilities import exact_probabilities, probability_figure
from ccdsl.verify.statistics.sampling import Sampler
from ccdsl.verify.statistics.second_stage import SecondStage
from ccdsl.verify.statistics.summaries import NO_VALUE, NOT_CHECKED, square_root
from ccdsl.verify.statistics.tails import tail_statistic
from ccdsl.verify.statistics.worst_case import is_ambiguous, worst_figure
from ccdsl.workers import HERE, Workers

_EVALUATIONS = 6e7  # for all the integrals in two dimensions
_OPERATIONS, _OPERATIONS_IN_HASTE = 6e7, 8e6  # for all the sampling
_EVENT_COST = 30  # operations for one sample of an event
_SHARP = 1e-8  # relative: limits that are closer need not be carried into another statistic


def is_sharp(figure: Figure) -> bool:
    return not figure.samples and figure.high - figure.low <= _SHARP * abs(figure.value) + 1e-15


class Figures:
    """`point` gains the value of each statistic as it becomes known."""

    def __init__(self, model: Model, point: Floats, budget: Budget) -> None:
        self._model, self.point, self._budget = model, point.copy(), budget
        self.known: dict[int, Figure] = {}  # by variable
        self._effort = Effort(_EVALUATIONS, budget)
        self._moments = Moments(Forms(model.randomness, self.point), self._effort)
        variables = {statistic.variable for statistic in model.statistics}
        self._inner = {
            one: sorted(variables.intersection(one.argument.variables().tolist())) for one in model.statistics
        }
        self._rests: dict[Statistic, tuple[Exact, Form]] = {}

    def enter(self, statistic: Statistic, figure: Figure) -> None:
        self.known[statistic.variable], self.point[statistic.variable] = figure, figure.value

    @property
    def open(self) -> list[Statistic]:
        return [statistic for statistic in self._model.statistics if statistic.variable not in self.known]

    @np.errstate(all="ignore")
    def find_exact(self) -> None:
        model = self._model
        waiting = [statistic for statistic in self.open if not has_recourse(model, statistic)]
        events = [one for one in waiting if one.event is not None and not self._inner[one]]
        batch = dict(zip(events, exact_probabilities(model, events, self.point), strict=True))
        for statistic in waiting:
            if self._diverges(statistic):
                self.enter(statistic, NO_VALUE)
                continue
            if not all(number in self.known and is_sharp(self.known[number]) for number in self._inner[statistic]):
                continue
            if statistic.event is not None:
                figure = (
                    batch[statistic] if statistic in batch else exact_probabilities(model, [statistic], self.point)[0]
                )
            elif isinstance(outcome := _exact_part(self._moments, statistic), Figure):
                figure = outcome
            else:
                figure, self._rests[statistic] = None, outcome
            if figure is not None:
                self.enter(statistic, figure)

    def _diverges(self, statistic: Statistic) -> bool:
        if statistic.kind in ("quantile", "probability"):
            return False
        randomness = self._model.randomness
        root = written_out(randomness, statistic.argument.expression(0))
        return outgrows_its_tail(randomness, root, self.point, only_upwards=statistic.kind == "cvar")

    @np.errstate(all="ignore")
    def estimate_rest(
        self,
        rng: np.random.Generator,
        significance: float,
        is_brief: bool,
        workers: Workers = HERE,
        second_stage: SecondStage | None = None,
    ) -> None:
        """Each limit is wrong with probability `significance`."""
        waiting = self.open
        runs = sum(1 + 2 * len(self._inner[statistic]) for statistic in waiting)
        operations = (_OPERATIONS_IN_HASTE if is_brief else _OPERATIONS) / max(runs, 1) ** 0.75
        sampler, seed = Sampler(rng, operations, significance, workers), int(rng.integers(2**63))
        for done, statistic in enumerate(waiting):
            budget = self._budget.one_of(len(waiting) - done)

            def at(point: Floats, statistic: Statistic = statistic, budget: Budget = budget) -> Figure:
                if has_recourse(self._model, statistic):
                    return second_stage.figure(statistic, point, partial(at, point)) if second_stage else NOT_CHECKED
                if statistic.event is not None:
                    generator, count = np.random.default_rng([seed, statistic.variable]), int(operations / _EVENT_COST)
                    event = statistic.event
                    (found,) = estimate(self._model, event, point, generator, 1 - significance, count, budget, workers)
                    return probability_figure(statistic, found)
                is_here = point is self.point
                moments = self._moments if is_here else Moments(Forms(self._model.randomness, point), self._effort)
                outcome = (is_here and self._rests.get(statistic)) or _exact_part(moments, statistic)
                if isinstance(outcome, Figure):
                    return outcome
                return _with_estimate(sampler, moments, statistic, *outcome, budget)

            inner = {number: self.known[number] for number in self._inner[statistic]}
            if any(not one.is_checked for one in inner.values()):
                figure = NOT_CHECKED
            elif any(math.isnan(one.value) for one in inner.values()):
                figure = NO_VALUE
            else:
                loose = {number: one for number, one in inner.items() if not is_sharp(one)}
                figure = at(self.point)
                centre = figure
                for number, one in loose.items():
                    ends = [
                        at(np.where(np.arange(len(self.point)) == number, end, self.point))
                        for end in (one.low, one.high)
                    ]
                    figure = _widened(figure, centre, ends, one)
            self.enter(statistic, figure)


def _widened(figure: Figure, centre: Figure, ends: list[Figure], inner: Figure) -> Figure:
    """By as much as the limits of an inner statistic move those of this one."""
    if math.isnan(figure.value):
        return figure
    lows, highs = [end.low for end in ends], [end.high for end in ends]
    fall, rise = centre.low - np.min([centre.low, *lows]), np.max([centre.high, *highs]) - centre.high
    low, high = np.fmax(figure.low - fall, -np.inf), np.fmin(figure.high + rise, np.inf)
    checked_by = figure.checked_by if figure.samples else joined_methods([figure, inner])
    return Figure(figure.value, float(low), float(high), checked_by, figure.samples or inner.samples)


def joined_methods(figures: list[Figure]) -> str:
    """A closed form goes without saying beside anything else."""
    methods = dict.fromkeys(figure.checked_by for figure in figures if figure.checked_by != "closed form")
    return " and ".join(methods) or "closed form"


def _exact_part(moments: Moments, statistic: Statistic) -> Figure | tuple[Exact, Form]:
    """The figure; or else what is known of a mean or a variance, and the form that is left to be sampled."""
    form, is_spread = moments.forms.of(statistic.argument.expression(0)), statistic.kind in ("variance", "stdev")
    if not math.isfinite(form.constant):
        return NO_VALUE
    if not len(form):
        return Exact(0.0 if is_spread else form.constant).figure()
    if is_ambiguous(moments.catalogue, form):
        return worst_figure(moments, form, statistic)
    if is_spread or statistic.kind == "mean" or statistic.risk == 1:
        known, rest = moments.variance_and_rest(form) if is_spread else moments.mean_and_rest(form)
        if math.isnan(known.value) or not len(rest):
            return square_root(known.figure()) if statistic.kind == "stdev" else known.figure()
        return known, rest
    try:
        return tail_statistic(moments, form, statistic).figure()
    except NotExact:
        return Exact(0.0), form


def _with_estimate(
    sampler: Sampler, moments: Moments, statistic: Statistic, known: Exact, rest: Form, budget: Budget
) -> Figure:
    of_rest = replace(statistic, kind="variance") if statistic.kind == "stdev" else statistic
    figure = sampler.figure(of_rest, rest, moments.catalogue, budget)
    if math.isnan(figure.value):
        return figure
    low, high = figure.low + known.value - known.error, figure.high + known.value + known.error
    figure = replace(figure, value=figure.value + known.value, low=low, high=high)
    return square_root(figure) if statistic.kind == "stdev" else figure
