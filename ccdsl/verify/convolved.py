"""Limits on the failure of a sum of independent random variables, by convolution.

Every term is rounded down to a grid of step h, so the true sum of n terms lies between the rounded one and that plus
n h. A term that falls outside its grid counts as a failure for the upper limit, and as none for the lower.
Integer-valued terms with commensurate weights lie on a grid already, and lose nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model.distributions import Normal, ScalarDistribution
from ccdsl.verify.event import Event
from ccdsl.verify.forms import LinearForms
from ccdsl.verify.properties import row_norms

MOST_TERMS = 200  # the limits are a step apart for each term, so with more, sampling does better
_FIRST_CELLS = 2**10  # a cheap first grid, which shows the forms that need a finer one
_MOST_CELLS = 2**18
_WORK = 2**25  # cells times terms, over all forms
_ROUNDING = 1e-13  # what the transform may add to a probability
_FARTHEST = 100  # a term's grid reaches at most so many times the span of its central 99%


@dataclass(frozen=True, eq=False)
class _IndependentSum:
    """`low <= sum(weights * X) <= high`, for independent X with these distributions."""

    distributions: list[ScalarDistribution]
    weights: Floats
    ends: Floats  # of each weighted term's grid
    low: float
    high: float

    def limits(self, cells: int) -> tuple[float, float, float]:
        """The failure, and the least and most that it can be."""
        from scipy import fft

        step = float(np.ptp(self.ends, axis=1).sum()) / cells
        if not 1e-13 * np.abs(self.ends).max() < step < np.inf:
            return 0.5, 0.0, 1.0
        lattice = self._lattice()
        exact = lattice >= step
        step = lattice if exact else step
        first, last = np.floor(self.ends / step + [-1, 1]).astype(np.int64).T
        count = int((last - first).sum()) + 1
        size = fft.next_fast_len(count, real=True)
        spectrum, outside = np.ones(1, complex), 0.0
        for distribution, weight, start, stop in zip(self.distributions, self.weights, first, last, strict=True):
            edges = ((np.arange(start, stop + 2) - 0.5 * exact) * step / weight)[:, None]
            under = (distribution.below(edges) if weight > 0 else distribution.sf(edges))[:, 0]
            outside += float(under[0] + 1 - under[-1])
            spectrum = spectrum * fft.rfft(np.diff(under), size)
        mass, terms = fft.irfft(spectrum, size)[:count], 0 if exact else len(self.distributions)
        cell = first.sum() + np.arange(count)
        low, high = self.low / step, self.high / step
        least = max(float(mass[(cell + terms < low) | (cell > high)].sum()) - _ROUNDING, 0.0)
        most = min(float(mass[(cell < low) | (cell + terms > high)].sum()) + outside + _ROUNDING, 1.0)
        middle = cell + terms / 2
        central = mass @ (np.clip(low - middle + 0.5, 0, 1) + np.clip(middle + 0.5 - high, 0, 1))
        return float(np.clip(0 if exact else central, least, most)), least, most

    def _lattice(self) -> float:
        """The greatest step on which integer-valued terms need no rounding, or 0."""
        if all(distribution.is_whole for distribution in self.distributions):
            for parts in range(1, 25):
                step = float(np.abs(self.weights).min()) / parts
                if np.allclose(self.weights / step, np.round(self.weights / step), rtol=1e-13, atol=0):
                    return step
        return 0.0


def _grid_range(distribution: ScalarDistribution, neglected: float) -> Floats:
    """The range that a term's grid covers, leaving out the probability `neglected` on each side if it can."""
    tails = np.array([[neglected], [0.005]])
    lower, upper = distribution.lower_quantile(tails)[:, 0], distribution.upper_quantile(tails)[:, 0]
    farthest = _FARTHEST * (upper[1] - lower[1]) or np.inf
    return np.array([max(lower[0], lower[1] - farthest), min(upper[0], upper[1] + farthest)])


class _Decomposer:
    """Writes linear forms as sums of independent terms. All the normal variables of a form make one term."""

    def __init__(self, event: Event, neglected: float) -> None:
        self.event, self.neglected = event, neglected
        self.standard = Normal(np.zeros(1), np.ones(1))
        self.terms: dict[int, tuple[ScalarDistribution, Floats] | None] = {}

    def _term(self, random_id: int) -> tuple[ScalarDistribution, Floats] | None:
        if random_id not in self.terms:
            self.terms[random_id] = None
            for source, _, entries in self.event.randomness.by_source(np.array([random_id])):
                if source.distribution.is_fully_known and (marginals := source.distribution.marginals()) is not None:
                    distribution = marginals.take(entries)
                    self.terms[random_id] = distribution, _grid_range(distribution, self.neglected)
        return self.terms[random_id]

    def of(self, form: LinearForms) -> _IndependentSum | None:
        properties, loadings = self.event.properties, form.loadings.copy()
        other = ~properties.normal[loadings.indices]
        ids, weights = loadings.indices[other], loadings.data[other]
        if len(ids) > MOST_TERMS or len(np.unique(self.event.randomness.block_of[ids])) < len(ids):
            return None
        terms = [term for random_id in ids.tolist() if (term := self._term(random_id))]
        if len(terms) < len(ids):
            return None
        loadings.data[other] = 0
        loadings.eliminate_zeros()
        mean, sd = float((loadings @ properties.mean)[0]), float(row_norms(loadings @ properties.factor)[0])
        if sd > 0:
            terms, weights = (
                [*terms, (self.standard, _grid_range(self.standard, self.neglected))],
                np.append(weights, sd),
            )
        ends = np.sort(np.array([grid_range for _, grid_range in terms]) * weights[:, None], axis=1)
        return _IndependentSum(
            [distribution for distribution, _ in terms],
            weights,
            ends,
            float(form.low[0]) - mean,
            float(form.high[0]) - mean,
        )


def convolved_failure(
    event: Event, forms: LinearForms, risks: Floats, samples: int, budget: Budget
) -> tuple[Ints, Floats]:
    """The forms that are such sums, and their failure, least and most. Finer grids go to those that carry risk.

    The work is held to about what `samples` samples would take.
    """
    work = min(_WORK, 100 * samples)
    decomposer = _Decomposer(event, float(np.clip(1e-8 * np.minimum(risks, 1 - risks).min(initial=1.0), 1e-15, None)))
    sums, terms = {}, 0
    for form in range(len(forms)):
        if total := decomposer.of(forms.take(np.array([form]))):
            sums[form], terms = total, terms + len(total.distributions)
        if terms * _FIRST_CELLS > 4 * work or not budget.has_time():
            return np.zeros(0, int), np.zeros((3, 0))
    limits = {form: total.limits(_FIRST_CELLS) for form, total in sums.items() if budget.has_time()}
    imprecise = [
        form for form, (_, least, most) in limits.items() if most - least > 1e-6 * min(risks[form], 1 - risks[form])
    ]
    cells = int(
        np.clip(work // max(1, sum(len(sums[form].distributions) for form in imprecise)), _FIRST_CELLS, _MOST_CELLS)
    )
    limits.update({form: sums[form].limits(cells) for form in imprecise if budget.has_time()})
    return np.array(list(limits), int), np.array(list(limits.values())).reshape(-1, 3).T
