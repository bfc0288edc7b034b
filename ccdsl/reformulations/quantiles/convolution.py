"""Sums of independent one-dimensional laws, by convolution on a grid.

Each term is rounded to the nearest multiple of the step h, so a sum of n terms is within n h / 2 of the true one, and
what is cut off the ends of a term has a known probability. `ceiling` and `floor` allow for both errors, and
`fractile` interpolates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # it loads `scipy.fft` on first use

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions import Normal, ScalarDistribution
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.mixture_components import normal_factor
from ccdsl.reformulations.individual.scalar_to_quantile import marginal_distributions
from ccdsl.reformulations.quantiles.base import Quantiles, through_quantile
from ccdsl.reformulations.risks import rarer

MOST_TERMS = 400
LEAST_RISK = 1e-9  # rounding in the transform hides smaller probabilities
_TAIL = 1e-6  # of the risk: what may be cut off the ends of all terms together
_LONGEST = 60  # a term reaches at most so many times as far as its own fractile does
_ROUNDING = 1e-14


def convolvable_rows(rows: AffineInequalities) -> Bools:
    known = rows.per_slot(lambda distribution: distribution.marginals() is not None) == 1
    fitting = ~rows.any(~(rows.normal | (known & rows.stands_alone)))
    return fitting & (rows.total(~rows.normal) <= MOST_TERMS) & (rarer(rows.risk) >= LEAST_RISK * (1 - 1e-6))


@dataclass(frozen=True, eq=False)
class _Grid:
    """Term `k` takes the value `(starts[k] + i) * step` with probability `masses[k][i]`."""

    step: float
    starts: Ints
    masses: list[Floats]
    cut_off: float  # the probability that some term is over its last cell
    cut_under: float  # or under its first
    on_lattice: bool  # every value is a multiple of the step, so nothing was rounded

    @property
    def length(self) -> int:
        return sum(len(mass) - 1 for mass in self.masses) + 1

    def spectra(self, arrays: list[Floats]) -> list[Floats]:
        size = scipy.fft.next_fast_len(self.length, real=True)
        return [scipy.fft.rfft(array, size) for array in arrays]

    def back(self, spectrum: Floats) -> Floats:
        return scipy.fft.irfft(spectrum, scipy.fft.next_fast_len(self.length, real=True))[: self.length]

    def tails(self) -> Floats:
        """P(sum > each of its values)."""
        spectrum = np.ones(1)
        for mass in self.masses:
            spectrum = spectrum * self.spectra([mass])[0]
        return np.append(np.cumsum(np.maximum(self.back(spectrum), 0)[:0:-1])[::-1], 0.0)

    def value(self, cells: Floats | Ints) -> Floats:
        return (self.starts.sum() + cells) * self.step

    def interpolated(self, tails: Floats, risks: Floats) -> Floats:
        return self.value(np.interp(-risks, -np.append(1.0, tails), np.arange(-1, len(tails)) + 0.5))


class ConvolvedQuantiles(Quantiles):
    way = "by convolution"

    def __init__(self, row: AffineInequalities) -> None:
        self.normal, self.spread = row.normal, row.spread(normal_factor)
        self.normal_means = np.where(row.normal, row.per_slot(lambda distribution: distribution.mean()), 0.0)
        self.distributions: dict[int, ScalarDistribution] = {}
        self.centres, self.widths = np.zeros((2, len(row.row)))
        self._risk_of_each = float(rarer(row.risk)[0]) / (np.sum(~row.normal) + 1)
        ends = np.zeros((2, len(row.row), 2))
        for slots, distribution in marginal_distributions(row):
            self.distributions |= {
                slot: distribution.take(np.array([k])) for k, slot in enumerate(slots.tolist()) if not row.normal[slot]
            }
            self.centres[slots], self.widths[slots] = typical(distribution)
            ends[:, slots] = self._ranges(distribution)
        self.all_atoms = not row.normal.any() and all(
            distribution.has_atoms for distribution in self.distributions.values()
        )
        self._ends = ends[:, list(self.distributions)]

    def _ranges(self, distribution: ScalarDistribution) -> Floats:
        """Where each entry is cut off: for an estimate, and for a safe figure.

        What is cut off is lost to a safe figure, but to an estimate only if another term makes up for it.
        """
        risks = self._risk_of_each * np.array([[_TAIL], [0.1]])
        lower, upper = distribution.lower_quantile(risks), distribution.upper_quantile(risks)
        reach = np.array([[0.5], [_LONGEST]]) * np.where(upper[1] > lower[1], upper[1] - lower[1], np.inf)
        return np.stack([np.maximum(lower[0], lower[1] - reach), np.minimum(upper[0], upper[1] + reach)], axis=-1)

    def _terms(
        self, loadings: Floats, safely: bool = True
    ) -> tuple[list[int], list[tuple[ScalarDistribution, float]], Floats]:
        """The slots that count, their laws and loadings, and their ranges. The normal numbers are one last term."""
        used = np.array([loadings[slot] != 0 for slot in self.distributions], bool)
        slots = [slot for slot in self.distributions if loadings[slot] != 0]
        terms, ends = (
            [(self.distributions[slot], float(loadings[slot])) for slot in slots],
            self._ends[int(safely)][used],
        )
        if (sd := float(self.spread.norms(loadings)[0])) > 0:
            standard = Normal(np.zeros(1), np.ones(1))
            terms, ends = [*terms, (standard, sd)], np.vstack([ends, self._ranges(standard)[int(safely)]])
        return slots, terms, np.sort(ends * np.array([loading for _, loading in terms])[:, None], axis=1)

    def _grid(self, terms: list[tuple[ScalarDistribution, float]], ends: Floats, cells: int) -> _Grid:
        step = float(np.ptp(ends, axis=1).sum()) / cells or max(1e-12 * float(np.abs(ends).max()), 1e-300)
        unit = _common_unit(terms)
        on_lattice = unit > step / 2
        step = unit if on_lattice else step
        starts, stops = np.round(ends / step).astype(np.int64).T
        masses, cut_off, cut_under = [], 0.0, 0.0
        for (distribution, loading), start, stop in zip(terms, starts, stops, strict=True):
            edges = ((np.arange(start - 1, stop + 1) + 0.5) * step / loading)[:, None]
            over = (distribution.sf(edges) if loading > 0 else distribution.below(edges))[:, 0]
            masses.append(-np.diff(np.concatenate([[1.0], over[1:-1], [0.0]])))
            cut_off, cut_under = cut_off + float(over[-1]), cut_under + 1 - float(over[0])
        return _Grid(step, starts, masses, cut_off, cut_under, on_lattice)

    def _cells(self, loadings: Floats, ends: Floats) -> int:
        """Long tails need more, to resolve the body of the law as well."""
        body = np.linalg.norm(loadings * self.widths) or np.inf
        return int(np.clip(max(1024 * len(ends), 40 * np.ptp(ends, axis=1).sum() / body), 8000, 65000))

    def _quantiles(self, loadings: Floats, risks: Floats, safely: bool) -> Floats:
        _, terms, ends = self._terms(loadings, safely)
        shift = self.normal_means @ loadings
        if len(terms) <= 1:
            distribution, loading = terms[0] if terms else (Normal(np.zeros(1), np.ones(1)), 0.0)
            return (
                shift
                + loading
                * (distribution.upper_quantile if loading > 0 else distribution.lower_quantile)(risks[:, None])[:, 0]
            )
        grid = self._grid(terms, ends, self._cells(loadings, ends) * (8 if safely else 1))
        tails = grid.tails()
        if not safely:
            return shift + grid.interpolated(tails, risks)
        left = risks - grid.cut_off - _ROUNDING
        rounded = grid.value(np.searchsorted(-tails, -left) + len(terms) / 2 * (not grid.on_lattice))
        if (left > 0).all():
            return shift + rounded
        # Failing that, give every term an equal part of the risk.
        part = risks[:, None] / len(terms)
        union = sum(
            a * (distribution.upper_quantile if a > 0 else distribution.lower_quantile)(part)[:, 0]
            for distribution, a in terms
        )
        return shift + np.where(left > 0, rounded, union)

    def quantile(self, loadings: Floats, risks: Floats) -> Floats:
        return self._quantiles(loadings, risks, self.all_atoms)

    def ceiling(self, loadings: Floats, risks: Floats) -> Floats:
        return self._quantiles(loadings, risks, True)

    def floor(self, loadings: Floats, risks: Floats) -> Floats:
        """Never over the true fractile."""
        _, terms, ends = self._terms(loadings)
        if len(terms) <= 1:
            return self.ceiling(loadings, risks)
        grid = self._grid(terms, ends, 8 * self._cells(loadings, ends))
        if grid.on_lattice:
            return grid.value(np.searchsorted(-grid.tails(), -(risks + grid.cut_under + _ROUNDING)))
        # Interpolation keeps it smooth in the risk, at the cost of another half step.
        rounded = grid.interpolated(grid.tails(), risks + grid.cut_under + _ROUNDING) - (len(terms) + 1) / 2 * grid.step
        return self.normal_means @ loadings + np.where(risks + grid.cut_under < 1, rounded, -np.inf)

    def _outcome(
        self, loadings: Floats, slots: list[int], terms: list[tuple[ScalarDistribution, float]], means: Floats
    ) -> Floats:
        """The random numbers' values, from those of the terms."""
        found = self.centres.copy()
        found[slots] = means[: len(slots)] / loadings[slots]
        if len(terms) > len(slots):
            found += self.spread.covariances(loadings) * means[-1] / terms[-1][1] ** 2
        return found

    def _lone_term(self, terms: list[tuple[ScalarDistribution, float]], risk: float) -> Floats:
        at = np.array([risk])
        return np.array(
            [
                a * (distribution.upper_quantile if a > 0 else distribution.lower_quantile)(at)[0]
                for distribution, a in terms
            ]
        )

    def critical(self, loadings: Floats, risk: float) -> Floats:
        slots, terms, ends = self._terms(loadings, safely=False)
        if len(terms) <= 1:
            return self._outcome(loadings, slots, terms, self._lone_term(terms, risk))
        grid = self._grid(terms, ends, self._cells(loadings, ends))
        band = (0.3 if self.all_atoms else 0.02) * min(risk, 1 - risk)
        first, last = np.searchsorted(-grid.tails(), [-risk - band, -risk + band])
        found = self._outcome(loadings, slots, terms, self._conditional_means(grid, first, last))
        # A term that is lost within a few cells has no bearing on the sum.
        faint = np.abs(loadings) * self.widths < 1e-2 * np.max(np.abs(loadings) * self.widths)
        found = np.where(faint & ~self.normal, self.centres, found)
        return through_quantile(found, loadings, self.widths, float(self.quantile(loadings, np.array([risk]))[0]))

    def inner(self, loadings: Floats, risk: float) -> Floats:
        """For symmetric laws: nearly the critical outcome, but drawn towards the centre by the grid's error."""
        slots, terms, ends = self._terms(loadings)
        if len(terms) <= 1:
            return self._outcome(loadings, slots, terms, self._lone_term(terms, risk))
        grid = self._grid(terms, ends, 4 * self._cells(loadings, ends))
        last = int(np.searchsorted(-grid.tails(), -risk * (1 + 1e-5))) - len(terms)
        centres = np.array([loading * distribution.mean()[0] for distribution, loading in terms])
        excess = self._conditional_means(grid, max(last - 2 * len(terms), 0), max(last, 0)) - centres
        return self._outcome(loadings, slots, terms, centres + np.maximum(excess - grid.step, 0))

    def _conditional_means(self, grid: _Grid, first: int, last: int) -> Floats:
        """The mean of each term, given that the sum lies in these cells."""
        window = np.zeros(grid.length)
        window[first : last + 1] = 1
        spectra = grid.spectra(grid.masses)
        moments = grid.spectra([mass * np.arange(len(mass)) for mass in grid.masses])
        after = np.cumprod([np.ones_like(spectra[0]), *spectra[:0:-1]], axis=0)[::-1]
        before, means = np.ones_like(spectra[0]), []
        for spectrum, moment, rest in zip(spectra, moments, after, strict=True):
            means.append(grid.back(before * moment * rest) @ window)
            before = before * spectrum
        return (grid.starts + np.array(means) / max(float(grid.back(before) @ window), 1e-300)) * grid.step


def _common_unit(terms: list[tuple[ScalarDistribution, float]]) -> float:
    """A step of which every value of every term is a multiple; 0 if there is none."""
    if not all(distribution.is_whole for distribution, _ in terms):
        return 0.0
    sizes = np.abs([loading for _, loading in terms])
    units = sizes.min() / np.arange(1, 21)
    multiples = sizes / units[:, None]
    return float(units[np.abs(multiples - np.round(multiples)).max(axis=1) < 1e-12].max(initial=0))


def typical(distribution: ScalarDistribution) -> tuple[Floats, Floats]:
    """The mean and standard deviation; for a law that has none, what a normal law with its quartiles would have."""
    mean, sd = distribution.mean(), np.sqrt(distribution.variance())
    if np.isfinite(mean + sd).all():
        return mean, sd
    quarter = np.full(distribution.size, 0.25)
    low, high = distribution.lower_quantile(quarter), distribution.upper_quantile(quarter)
    return np.where(np.isfinite(mean), mean, (low + high) / 2), np.where(np.isfinite(sd), sd, (high - low) / 1.349)
