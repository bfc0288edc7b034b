"""From the figures of statistics to the figure of an objective, and to verdicts on constraints."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model import ABSENT, Model, OrdinaryConstraint, Rows, Source, Statistic
from ccdsl.model.expressions import variables_in
from ccdsl.model.observations import ALTERNATIVES_TO_SAMPLES
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.statistics import has_recourse, written_out
from ccdsl.verify.findings import Figure, StatisticFinding, Verdict
from ccdsl.verify.statistics.figures import joined_methods
from ccdsl.verify.statistics.summaries import NO_VALUE, NOT_CHECKED
from ccdsl.verify.tolerances import CERTAIN, ROUNDING, values_and_sizes

_SIZING_SAMPLES = 1024
_OF_RISK = 1e-4  # the most of a probability, or of its complement, that a tolerance may take
_GRAVITY: dict[Verdict, int] = {"met": 0, "undecided": 1, "violated": 2}


class Judge:
    """Judges at a point that holds the value of each figure."""

    def __init__(self, model: Model, point: Floats, figures: Mapping[int, Figure]) -> None:
        """The figures are by variable."""
        self._model, self._point, self._figures = model, point, dict(figures)
        self._statistics = {statistic.variable: statistic for statistic in model.statistics}
        self._sizes: dict[int, float] = {}
        self._vouched: set[int] = set()

    def with_guarantees(self, solved: Floats, guaranteed: Collection[int]) -> Judge:
        """A solver's value that an exact form keeps on the safe side is a limit, unless the samples contradict it."""
        point, figures, vouched = self._point.copy(), dict(self._figures), set[int]()
        for number in guaranteed:
            figure, side, value = figures[number], self._statistics[number].side, float(solved[number])
            is_unchecked, margin = not figure.is_checked, CERTAIN * abs(value)
            if not side or not math.isfinite(value) or not (figure.samples or is_unchecked):
                continue
            safe, harmful = (figure.low, figure.high)[::side]
            if side * (safe - value) <= margin and side * (harmful - value) > 0:
                low, high = sorted([value, safe if side * (safe - value) < 0 else value])
                point[number] = value if is_unchecked else np.clip(figure.value, low, high)
                figures[number] = replace(figure, value=float(point[number]), low=low, high=high)
                vouched.add(number)
        judge = Judge(self._model, point, figures)
        judge._vouched = vouched
        return judge

    @property
    def point(self) -> Floats:
        return self._point

    @cached_property
    def ends(self) -> Floats:
        """The least and the greatest value of each variable."""
        ends = np.array([self._point, self._point])
        for number, figure in self._figures.items():
            ends[:, number] = figure.low, figure.high
        return ends

    @cached_property
    def _box(self) -> Box:
        ends = [np.fmax(self.ends[0], -np.inf), np.fmin(self.ends[1], np.inf), np.zeros(len(self._point))]
        return Box(np.column_stack([np.array(ends), np.ones(3)]), np.ones((3, 1)))

    def _limits(self, rows: Rows) -> Floats:
        """Three rows: the values, and limits on them by interval arithmetic."""
        value, (low, high) = rows.evaluate(self._point), self._box.ranges_of(rows)
        return np.array([value, np.fmin(low, value), np.fmax(high, value)])

    def _held(self, rows: Rows) -> list[list[int]]:
        """The variables of the statistics in each row."""
        held: list[list[int]] = [[] for _ in range(len(rows))]
        is_statistic = rows.variable >= self._model.variables.declared
        pairs = [*zip(rows.row[is_statistic].tolist(), rows.variable[is_statistic].tolist(), strict=True)]
        pairs += [(row, number) for row, root in rows.nonlinear.items() for number in variables_in([root]).tolist()]
        for row, number in pairs:
            held[row] += [number] if number in self._figures else []
        return held

    def _figure(self, limits: Floats, held: list[int]) -> Figure:
        figures = [self._figures[number] for number in held]
        if not math.isfinite(limits[0]):
            return NOT_CHECKED if any(not figure.is_checked for figure in figures) else NO_VALUE
        value, low, high = limits.tolist()
        return Figure(value, low, high, joined_methods(figures), max((one.samples for one in figures), default=0))

    def objective(self) -> Figure | None:
        """If it holds a statistic."""
        objective = self._model.objective
        held = self._held(objective.value)[0] if objective else []
        return self._figure(self._limits(objective.value)[:, 0], held) if objective and held else None

    def constraint(self, constraint: OrdinaryConstraint) -> tuple[list[StatisticFinding], Floats]:
        """A finding for each entry; and for each row its value, and limits on that."""
        assert constraint.measured is not None
        excess, measured = self._limits(constraint.rows), self._limits(constraint.measured)
        held, (value, low, high) = self._held(constraint.rows), excess
        least = np.where(constraint.equality, np.maximum(low, -high), low)
        most = np.where(constraint.equality, np.maximum(high, -low), high)
        tolerance = self._tolerances(constraint.rows)
        for row in np.flatnonzero((most > tolerance) & np.isfinite(value)).tolist():
            tolerance[row] += self._inner_tolerance(constraint.rows, row, held[row])
        worst: dict[int, tuple[tuple[int, float], StatisticFinding]] = {}
        for row, entry in enumerate(constraint.owner.tolist()):
            figure = self._figure(measured[:, row], held[row])
            verdict: Verdict = "undecided"
            if figure.is_checked and (least[row] > tolerance[row] or not np.isfinite(value[row])):
                verdict = "violated"
            elif most[row] <= tolerance[row]:
                verdict = "met"
            note = self._note(verdict, figure, held[row], excess[:, row], bool(constraint.equality[row]))
            rank = _GRAVITY[verdict], float(np.nan_to_num(most[row], nan=np.inf))
            if entry not in worst or rank > worst[entry][0]:
                labels = constraint.index.labels(entry)
                worst[entry] = rank, StatisticFinding(constraint.name, labels, figure, verdict, note)
        return [finding for _, finding in worst.values()], excess

    def _tolerances(self, rows: Rows) -> Floats:
        """Those of ordinary constraints, but that a probability near 0 or 1 has less."""
        size = rows.certain_part().uncertain_size(self._point, self._model.variables.integer)
        sizes = values_and_sizes(rows.nonlinear.values(), self._point)[1]
        for row, root in rows.nonlinear.items():
            size[row] += sizes[root]
        size, values = np.nan_to_num(size, posinf=0.0), self._point[rows.variable]
        is_event = np.isin(rows.variable, [number for number, one in self._statistics.items() if one.event is not None])
        is_other = ~is_event & (rows.variable != ABSENT)
        shares = np.where(is_event, _OF_RISK * np.minimum(values, 1 - values), CERTAIN * np.abs(values) * is_other)
        capped = sum_by(rows.row, np.abs(rows.coefficient) * np.nan_to_num(shares), len(rows)) + ROUNDING * size
        is_capped = sum_by(rows.row, is_event, len(rows)) > 0
        is_capped[list(rows.nonlinear)] = False
        return np.where(is_capped, np.minimum(capped, CERTAIN * size), CERTAIN * size)

    def _inner_tolerance(self, rows: Rows, row: int, held: list[int]) -> float:
        """What the terms within the row's statistics add, since they may cancel, as in `CVaR(loss) <= 0`."""
        point, one, total = self._point.copy(), rows.take(np.array([row])), 0.0
        value = one.evaluate(point)[0]
        for number in dict.fromkeys(held):
            if number not in self._sizes:
                self._sizes[number] = _size_within(self._model, self._statistics[number], self._point)
            point[number] += CERTAIN * self._sizes[number]
            total += float(np.nan_to_num(abs(one.evaluate(point)[0] - value), posinf=0.0))
            point[number] = self._point[number]
        return total

    def _note(self, verdict: Verdict, figure: Figure, held: list[int], excess: Floats, is_equality: bool) -> str:
        if verdict == "met":
            if not self._vouched.intersection(held):
                return ""
            if figure.samples:
                return "this rests on an exact form, which the samples do not contradict"
            return "it could not be checked, so this rests on the method's guarantee alone"
        if math.isnan(figure.value):
            return "the check cannot work out this statistic" if not figure.is_checked else figure.checked_by
        value, low, high = excess.tolist()
        if verdict == "violated":
            return ""
        if not figure.samples:
            return f"it lies between {figure.low:.6g} and {figure.high:.6g}; a point with more margin would decide"
        is_held_out = "held-out" in figure.checked_by
        if is_equality:
            return "no number of samples can show an equality; ask for a range"
        if not math.isfinite(high - low):
            return "more rows would give limits" if is_held_out else "the tail is too heavy for samples to give limits"
        if abs(value) * 1e3 <= high - low:
            return "the estimate is at the limit, so more samples may not decide; a point with more margin would"
        needed = figure.samples * (((high if value < 0 else low) - value) / value) ** 2
        step = 10 ** max(math.floor(math.log10(needed)) - 1, 0)
        enough = f"about {(math.floor(needed / step) + 1) * step:,} {'rows' if is_held_out else 'samples'} would decide"
        return f"{enough}, counting only those held out; or else {ALTERNATIVES_TO_SAMPLES}" if is_held_out else enough


def _size_within(model: Model, statistic: Statistic, point: Floats) -> float:
    """The size of the terms of its argument, at the outcomes that make up its value."""
    if statistic.event is not None or has_recourse(model, statistic):
        return 0.0
    root, rng = written_out(model.randomness, statistic.argument.expression(0)), np.random.default_rng(0)

    def some(source: Source, entries: Ints) -> Floats:
        distribution = source.distribution.take(entries)
        if distribution.is_fully_known:
            return distribution.draw(rng, _SIZING_SAMPLES)
        if len(table := distribution.observations()):
            return table[rng.integers(len(table), size=_SIZING_SAMPLES)]
        deviations = np.sqrt(np.nan_to_num(distribution.variance()))
        return distribution.mean() + deviations * rng.standard_normal((_SIZING_SAMPLES, len(entries)))

    samples = model.randomness.outcomes(statistic.argument.randoms(), _SIZING_SAMPLES, some)
    values, sizes = (known[root] + np.zeros(_SIZING_SAMPLES) for known in values_and_sizes([root], point, samples))
    if statistic.kind in ("variance", "stdev"):
        size = sizes.std() * (values.std() if statistic.kind == "variance" else 1.0)
    else:
        tail = sizes[np.argsort(-values)[: math.ceil(statistic.risk * _SIZING_SAMPLES)]]
        size = tail[-1] if statistic.kind == "quantile" else tail.mean()
    return float(np.nan_to_num(size, posinf=0.0))
