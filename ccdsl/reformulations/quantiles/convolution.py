"""Quantiles of a sum of independent scalar random variables, by convolution on a grid.

Each summand is rounded to a multiple of the step h, so a sum of n is within n h / 2 of the true one, and the truncated
tails have a known probability. `upper_bound` and `lower_bound` allow for both errors; `quantile` interpolates.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads `scipy.fft` on first use

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions import Normal, ScalarDistribution
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.base import SmoothQuantiles, project_onto_quantile
from ccdsl.reformulations.risks import rarer

MOST_SUMMANDS = 400  # each takes a transform of the whole grid
LEAST_RISK = 1e-9  # rounding in the transform hides smaller probabilities
_TRUNCATED_RISK = 1e-6  # the fraction of the risk that the truncated tails of all summands may have
_LONGEST_TAIL = 60  # a summand is truncated this many widths of its central range beyond that range
_TRANSFORM_ERROR = 1e-14  # in a probability

_Summand = tuple[ScalarDistribution, float]  # a distribution and its coefficient


def is_convolvable(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether its summands are independent, known and few, and its risk is not too extreme."""
    known = inequalities.satisfies(lambda distribution: distribution.marginals() is not None)
    fitting = inequalities.all(inequalities.normal | (known & inequalities.is_independent))
    few = inequalities.total(~inequalities.normal) <= MOST_SUMMANDS
    return fitting & few & (rarer(inequalities.risk) >= LEAST_RISK * (1 - 1e-6))


@dataclass(frozen=True, eq=False)
class _DiscretisedSum:
    """Summand `k` takes the value `(starts[k] + i) * step` with probability `masses[k][i]`."""

    step: float
    starts: Ints
    masses: list[Floats]
    mass_above: float  # the probability that some summand lies above its last cell
    mass_below: float  # and below its first
    on_lattice: bool  # every value is a multiple of the step, so nothing was rounded

    @property
    def length(self) -> int:
        return sum(len(mass) - 1 for mass in self.masses) + 1

    def spectra(self, arrays: list[Floats]) -> list[Floats]:
        size = scipy.fft.next_fast_len(self.length, real=True)
        return [scipy.fft.rfft(array, size) for array in arrays]

    def inverse_transform(self, spectrum: Floats) -> Floats:
        return scipy.fft.irfft(spectrum, scipy.fft.next_fast_len(self.length, real=True))[: self.length]

    def tails(self) -> Floats:
        """P(sum > each of its values)."""
        spectrum = np.ones(1)
        for mass in self.masses:
            spectrum = spectrum * self.spectra([mass])[0]
        return np.append(np.cumsum(np.maximum(self.inverse_transform(spectrum), 0)[:0:-1])[::-1], 0.0)

    def value(self, cells: Floats | Ints) -> Floats:
        return (self.starts.sum() + cells) * self.step

    def interpolated(self, tails: Floats, risks: Floats) -> Floats:
        return self.value(np.interp(-risks, -np.append(1.0, tails), np.arange(-1, len(tails)) + 0.5))


class ConvolvedQuantiles(SmoothQuantiles):
    computed_by = "by convolution"

    def __init__(self, inequality: AffineInequalities) -> None:
        self.normal, self.covariance = inequality.normal, inequality.normal_covariance()
        self.normal_means = np.where(inequality.normal, inequality.means, 0.0)
        self.distributions: dict[int, ScalarDistribution] = {}
        self.centres, self.scales = locations_and_scales(inequality)
        self._risk_per_summand = float(rarer(inequality.risk)[0]) / (np.sum(~inequality.normal) + 1)
        ends = np.zeros((2, len(inequality.row), 2))
        for terms, distribution in inequality.marginals():
            for entry, term in enumerate(terms.tolist()):
                if not inequality.normal[term]:
                    self.distributions[term] = distribution.take(np.array([entry]))
            ends[:, terms] = self._ranges(distribution)
        atoms = (distribution.has_atoms for distribution in self.distributions.values())
        self.is_discrete = not inequality.normal.any() and all(atoms)
        self._ends = ends[:, list(self.distributions)]

    def _ranges(self, distribution: ScalarDistribution) -> Floats:
        """Where each entry is truncated: first for an estimate, then for a bound.

        A bound must count the truncated probability as lost. An estimate loses it only if other summands offset it.
        """
        risks = self._risk_per_summand * np.array([[_TRUNCATED_RISK], [0.1]])
        lower, upper = distribution.lower_quantile(risks), distribution.upper_quantile(risks)
        margin = np.array([[0.5], [_LONGEST_TAIL]]) * np.where(upper[1] > lower[1], upper[1] - lower[1], np.inf)
        return np.stack([np.maximum(lower[0], lower[1] - margin), np.minimum(upper[0], upper[1] + margin)], axis=-1)

    def _summands(self, coefficients: Floats, for_bound: bool = True) -> tuple[list[int], list[_Summand], Floats]:
        """The nonzero terms, their summands and the ranges of those. All the normal terms make one last summand."""
        used = np.array([coefficients[term] != 0 for term in self.distributions], bool)
        terms = [term for term in self.distributions if coefficients[term] != 0]
        summands = [(self.distributions[term], float(coefficients[term])) for term in terms]
        ends = self._ends[int(for_bound)][used]
        if (sd := float(self.covariance.norms(coefficients)[0])) > 0:
            standard = Normal(np.zeros(1), np.ones(1))
            summands, ends = [*summands, (standard, sd)], np.vstack([ends, self._ranges(standard)[int(for_bound)]])
        return terms, summands, np.sort(ends * np.array([coefficient for _, coefficient in summands])[:, None], axis=1)

    def _grid(self, summands: list[_Summand], ends: Floats, cells: int) -> _DiscretisedSum:
        step = float(np.ptp(ends, axis=1).sum()) / cells or max(1e-12 * float(np.abs(ends).max()), 1e-300)
        unit = _common_unit(summands)
        on_lattice = unit > step / 2
        step = unit if on_lattice else step
        starts, stops = np.round(ends / step).astype(np.int64).T
        masses, mass_above, mass_below = [], 0.0, 0.0
        for (distribution, coefficient), start, stop in zip(summands, starts, stops, strict=True):
            edges = ((np.arange(start - 1, stop + 1) + 0.5) * step / coefficient)[:, None]
            over = (distribution.sf(edges) if coefficient > 0 else distribution.below(edges))[:, 0]
            masses.append(-np.diff(np.concatenate([[1.0], over[1:-1], [0.0]])))
            mass_above, mass_below = mass_above + float(over[-1]), mass_below + 1 - float(over[0])
        return _DiscretisedSum(step, starts, masses, mass_above, mass_below, on_lattice)

    def _cells(self, coefficients: Floats, ends: Floats) -> int:
        """The number of cells. Long tails need more, so that the body of the distribution is still resolved."""
        body = np.linalg.norm(coefficients * self.scales) or np.inf
        return int(np.clip(max(1024 * len(ends), 40 * np.ptp(ends, axis=1).sum() / body), 8000, 65000))

    def _quantiles(self, coefficients: Floats, risks: Floats, for_bound: bool) -> Floats:
        _, summands, ends = self._summands(coefficients, for_bound)
        shift = self.normal_means @ coefficients
        if len(summands) <= 1:
            return shift + (_summand_quantile(summands[0], risks) if summands else np.zeros(len(risks)))
        grid = self._grid(summands, ends, self._cells(coefficients, ends) * (8 if for_bound else 1))
        tails = grid.tails()
        if not for_bound:
            return shift + grid.interpolated(tails, risks)
        left = risks - grid.mass_above - _TRANSFORM_ERROR
        rounded = grid.value(np.searchsorted(-tails, -left) + len(summands) / 2 * (not grid.on_lattice))
        if (left > 0).all():
            return shift + rounded
        # Where truncation has used up the risk, Bonferroni's inequality still gives a bound.
        bonferroni = sum(_summand_quantile(summand, risks / len(summands)) for summand in summands)
        return shift + np.where(left > 0, rounded, bonferroni)

    def quantile(self, coefficients: Floats, risks: Floats) -> Floats:
        return self._quantiles(coefficients, risks, self.is_discrete)

    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        return self._quantiles(coefficients, risks, True)

    def lower_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        """At most the true quantile."""
        _, summands, ends = self._summands(coefficients)
        if len(summands) <= 1:
            return self.upper_bound(coefficients, risks)
        grid = self._grid(summands, ends, 8 * self._cells(coefficients, ends))
        if grid.on_lattice:
            return grid.value(np.searchsorted(-grid.tails(), -(risks + grid.mass_below + _TRANSFORM_ERROR)))
        # Interpolation keeps it smooth in the risk, at the cost of another half step.
        rounded = grid.interpolated(grid.tails(), risks + grid.mass_below + _TRANSFORM_ERROR)
        rounded -= (len(summands) + 1) / 2 * grid.step
        return self.normal_means @ coefficients + np.where(risks + grid.mass_below < 1, rounded, -np.inf)

    def _outcome(self, coefficients: Floats, terms: list[int], summands: list[_Summand], means: Floats) -> Floats:
        """The values of the random variables, from those of the summands."""
        outcome = self.centres.copy()
        outcome[terms] = means[: len(terms)] / coefficients[terms]
        if len(summands) > len(terms):
            outcome += self.covariance.covariances(coefficients) * means[-1] / summands[-1][1] ** 2
        return outcome

    def gradient(self, coefficients: Floats, risk: float) -> Floats:
        terms, summands, ends = self._summands(coefficients, for_bound=False)
        if len(summands) <= 1:
            return self._outcome(coefficients, terms, summands, _quantiles_alone(summands, risk))
        grid = self._grid(summands, ends, self._cells(coefficients, ends))
        band = (0.3 if self.is_discrete else 0.02) * min(risk, 1 - risk)
        first, last = np.searchsorted(-grid.tails(), [-risk - band, -risk + band])
        outcome = self._outcome(coefficients, terms, summands, self._conditional_means(grid, first, last))
        # A summand that spans only a few cells is mostly rounding error, and hardly affects the sum.
        negligible = np.abs(coefficients) * self.scales < 1e-2 * np.max(np.abs(coefficients) * self.scales)
        outcome = np.where(negligible & ~self.normal, self.centres, outcome)
        quantile = float(self.quantile(coefficients, np.array([risk]))[0])
        return project_onto_quantile(outcome, coefficients, self.scales, quantile)

    def inner_gradient(self, coefficients: Floats, risk: float) -> Floats:
        """For symmetric distributions: the gradient, shrunk towards the centre by the discretisation error."""
        terms, summands, ends = self._summands(coefficients)
        if len(summands) <= 1:
            return self._outcome(coefficients, terms, summands, _quantiles_alone(summands, risk))
        grid = self._grid(summands, ends, 4 * self._cells(coefficients, ends))
        last = int(np.searchsorted(-grid.tails(), -risk * (1 + 1e-5))) - len(summands)
        centres = np.array([coefficient * distribution.mean()[0] for distribution, coefficient in summands])
        excess = self._conditional_means(grid, max(last - 2 * len(summands), 0), max(last, 0)) - centres
        return self._outcome(coefficients, terms, summands, centres + np.maximum(excess - grid.step, 0))

    def _conditional_means(self, grid: _DiscretisedSum, first: int, last: int) -> Floats:
        """The mean of each summand, given that the sum lies in these cells."""
        window = np.zeros(grid.length)
        window[first : last + 1] = 1
        spectra = grid.spectra(grid.masses)
        moments = grid.spectra([mass * np.arange(len(mass)) for mass in grid.masses])
        after = np.cumprod([np.ones_like(spectra[0]), *spectra[:0:-1]], axis=0)[::-1]
        before, means = np.ones_like(spectra[0]), []
        for spectrum, moment, rest in zip(spectra, moments, after, strict=True):
            means.append(grid.inverse_transform(before * moment * rest) @ window)
            before = before * spectrum
        return (grid.starts + np.array(means) / max(float(grid.inverse_transform(before) @ window), 1e-300)) * grid.step


def _summand_quantile(summand: _Summand, risks: Floats) -> Floats:
    distribution, coefficient = summand
    quantile = distribution.upper_quantile if coefficient > 0 else distribution.lower_quantile
    return coefficient * quantile(risks[:, None])[:, 0]


def _quantiles_alone(summands: list[_Summand], risk: float) -> Floats:
    return np.array([_summand_quantile(summand, np.array([risk]))[0] for summand in summands])


def _common_unit(summands: list[_Summand]) -> float:
    """A step of which every value of every summand is a multiple; 0 if there is none."""
    if not all(distribution.is_whole for distribution, _ in summands):
        return 0.0
    sizes = np.abs([coefficient for _, coefficient in summands])
    units = sizes.min() / np.arange(1, 21)
    multiples = sizes / units[:, None]
    return float(units[np.abs(multiples - np.round(multiples)).max(axis=1) < 1e-12].max(initial=0))


def locations_and_scales(inequalities: AffineInequalities) -> tuple[Floats, Floats]:
    """Per term: the mean and standard deviation; where they do not exist, those of a normal with the same quartiles."""
    locations, scales = np.zeros((2, len(inequalities.row)))
    for terms, distribution in inequalities.marginals():
        mean, sd = distribution.mean(), np.sqrt(distribution.variance())
        if not np.isfinite(mean + sd).all():
            quarter = np.full(distribution.size, 0.25)
            low, high = distribution.lower_quantile(quarter), distribution.upper_quantile(quarter)
            mean = np.where(np.isfinite(mean), mean, (low + high) / 2)
            sd = np.where(np.isfinite(sd), sd, (high - low) / 1.349)
        locations[terms], scales[terms] = mean, sd
    return locations, scales
