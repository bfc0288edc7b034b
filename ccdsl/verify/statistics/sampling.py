"""Estimates of the statistics that have no exact value: randomised quasi-Monte Carlo, or held-out observations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import Statistic
from ccdsl.model.distributions import Distribution
from ccdsl.model.observations import available_observations, sample_or_observe
from ccdsl.verify.findings import Figure
from ccdsl.verify.sampling import describe_samples
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.forms import Form
from ccdsl.verify.statistics.function import Function
from ccdsl.verify.statistics.summaries import NO_VALUE, NOT_CHECKED, figure_of_samples
from ccdsl.verify.statistics.tail_probe import TailProbe
from ccdsl.workers import Failure, Workers

_REPLICATIONS, _FEWEST_REPLICATIONS = 32, 4
_LEAST_POWER, _MOST_POWER = 7, 15  # of two: the samples in one replication
_MOST_AXES = 128  # with more, even spacing gains little and the samplers of numpy are quicker
_AXIS_COST = 12  # in operations on one sample
_CHUNK_VALUES = 2**21
_KEPT_VALUES = 2**22
_BATCH = 2**13  # samples
_WORTH_TABLES = 2**14  # samples


@dataclass(frozen=True, eq=False)
class _Drawn:
    """A function of random variables that are sampled by their own distributions."""

    function: Function
    parts: list[tuple[Any, Distribution]]  # with their loadings

    def combinations(self, rng: np.random.Generator, count: int) -> Floats:
        start = np.zeros((self.function.combinations, count))
        return sum((loadings @ distribution.draw(rng, count).T for loadings, distribution in self.parts), start)

    @np.errstate(all="ignore")
    def values(self, count: int, seeds: list[int]) -> Floats:
        rng, chunk = (
            np.random.default_rng(seeds),
            max(_CHUNK_VALUES // (self.function.cost + len(self.function.ids)), 16),
        )
        sizes = (min(chunk, count * len(seeds) - done) for done in range(0, count * len(seeds), chunk))
        return np.concatenate([self.function(self.combinations(rng, size)) for size in sizes])


class Sampler:
    """Statistics share samples, and a statistic gets the same ones again at another point."""

    def __init__(self, rng: np.random.Generator, operations: float, significance: float, workers: Workers) -> None:
        """`operations` is the work for one statistic, and `significance` how often each of its limits may be wrong."""
        self._seeds = rng.integers(2**63, size=_REPLICATIONS).tolist()
        self._operations, self.significance, self._workers = operations, significance, workers
        self._axes: dict[int, Floats] = {}

    def figure(self, statistic: Statistic, form: Form, catalogue: Catalogue, budget: Budget) -> Figure:
        function = Function(form)
        groups = [(group.taken(entries), np.array(at)) for group, at, entries in catalogue.by_group(function.ids)]
        drawn = _Drawn(function, [(function.loadings(at), one) for one, at in groups if one.is_fully_known])
        if not all(one.is_fully_known or one.known_only_by_observations for one, _ in groups):
            return NOT_CHECKED
        if len(drawn.parts) < len(groups):
            return self._held_out(statistic, drawn, catalogue)
        probe, rng = TailProbe(function, catalogue), np.random.default_rng(self._seeds[0])
        order = probe.finite_moments(statistic, drawn.combinations(rng, 2**_LEAST_POWER * 8))
        if not order:
            return NO_VALUE
        # Limits on a quantile hold for every distribution only if the samples are independent.
        is_even = statistic.kind != "quantile" and probe.is_complete and 0 < probe.dimension <= _MOST_AXES
        cost = function.cost + _AXIS_COST * (probe.dimension if is_even else len(function.ids))
        count = 2 ** int(np.clip(np.log2(self._operations / cost / _REPLICATIONS), _LEAST_POWER, _MOST_POWER))
        if is_even:
            tabulated = TailProbe(function, catalogue, is_tabulated=count * _REPLICATIONS >= _WORTH_TABLES)
            values = self._replications(partial(self._even_values, tabulated, count), count, budget, may_share=False)
            source = f"randomised quasi-Monte Carlo, {values.size:,} samples"
        else:
            values = self._replications(partial(drawn.values, count), count, budget, may_share=True).reshape(-1, 1)
            source = describe_samples(values.size)
        figure = figure_of_samples(statistic, values, self.significance, source, probe.unseen(statistic, values))
        if order == 1 and not math.isnan(figure.value):
            checked_by = f"{source}, without limits since the estimate has no finite variance"
            return replace(figure, low=-math.inf, high=math.inf, checked_by=checked_by)
        return figure

    def _replications(
        self, replicate: Callable[[list[int]], Floats], count: int, budget: Budget, may_share: bool
    ) -> Floats:
        """A row for each. Short ones are evaluated several at once."""
        size = max(_BATCH // count, _FEWEST_REPLICATIONS)
        first, *batches = (self._seeds[at : at + size] for at in range(0, _REPLICATIONS, size))
        started, rows = budget.elapsed, [replicate(first)]
        with ExitStack() as stack:
            replies: Iterable[Floats | Failure | None] = [None] * len(batches)
            if may_share and budget.left and self._workers.would_speed_up((budget.elapsed - started) * len(batches)):
                replies = stack.enter_context(self._workers.map(replicate, batches, long=True)).in_order(
                    budget.has_time
                )
            for batch, reply in zip(batches, replies, strict=True):
                if not isinstance(reply, np.ndarray):
                    if not budget.has_time():
                        break
                    reply = replicate(batch)
                rows.append(reply)
        return np.concatenate(rows).reshape(-1, count)

    def _even_values(self, probe: TailProbe, count: int, seeds: list[int]) -> Floats:
        return probe.values(np.hstack([self._even_axes(probe.dimension, count, seed) for seed in seeds]))

    def _even_axes(self, dimension: int, count: int, seed: int) -> Floats:
        from scipy.stats import qmc

        axes = self._axes.get(seed, np.zeros((0, 0)))
        if len(axes) < dimension or axes.shape[1] < count:  # the start of a Sobol' sequence is evenly spread too
            points = qmc.Sobol(-(-dimension // 4) * 4, seed=np.random.default_rng(seed)).random(count)
            axes = special.ndtri(points.T + 2.0**-31)  # the middle of a cell of the generator, so never zero
            if axes.size * _REPLICATIONS <= _KEPT_VALUES:
                self._axes[seed] = axes
        return axes[:dimension, :count]

    def _held_out(self, statistic: Statistic, drawn: _Drawn, catalogue: Catalogue) -> Figure:
        function, rng = drawn.function, np.random.default_rng(self._seeds[0])
        is_observed = np.array([not catalogue.place(number)[0].distribution.is_fully_known for number in function.ids])
        ids = np.array(function.ids)[is_observed]
        if not (count := available_observations(catalogue.randomness, ids)):
            return NOT_CHECKED
        observed = sample_or_observe(catalogue.randomness, ids, rng, count).columns(ids)
        values = function(drawn.combinations(rng, count) + function.loadings(np.flatnonzero(is_observed)) @ observed.T)
        return figure_of_samples(statistic, values[:, None], self.significance, describe_samples(count, held_out=True))
