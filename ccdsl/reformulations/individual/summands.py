"""The independent summands of `a . xi`, each with its cumulant generating function and its conic form.

For a centred summand, `scale * ln E exp(a . xi / scale)` is convex in (a, scale). Each kind of summand writes an upper
bound on that, and Chernoff's bound adds them up.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, max_by, sum_by
from ccdsl.model import Linear
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor
from ccdsl.reformulations.quantiles.mixture import Blocks, components_of

_MOST_COMPONENTS = 12  # of a scalar that gets a cone for each component; with more, tangents are cheaper


class Summands(ABC):
    """All the summands of one kind in a batch of inequalities."""

    inequalities: AffineInequalities

    @abstractmethod
    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        """For an exponent t per term: `ln E exp(t . (xi - mean))` per inequality, and its gradient per term."""

    @abstractmethod
    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        """Given a scale per inequality: an upper bound on each summand, and the inequality of each."""


@dataclass(frozen=True, eq=False)
class NormalSummands(Summands):
    """All the normal variables of an inequality together: `||F'a||^2 / (2 scale)`, a rotated cone."""

    inequalities: AffineInequalities
    covariance: CovarianceFactor

    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        return self.covariance.norms(exponents) ** 2 / 2, self.covariance.covariances(exponents)

    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        used, owner = np.unique(self.covariance.row, return_inverse=True)
        components = self.inequalities.coefficients.combined(self.covariance.mixing)
        return _half_square_over(builder, components, owner, scale[used]), used


def _half_square_over(builder: Builder, components: Linear, owner: Ints, scale: Linear) -> Linear:
    """A variable that is at least `||components||^2 / (2 scale)`."""
    bound = builder.variables(len(scale), 0.0)
    vectors = Linear.stack([components * np.sqrt(2), bound - scale])
    builder.norm_at_most(vectors, np.concatenate([owner, np.arange(len(scale))]), bound + scale)
    return bound


@dataclass(frozen=True, eq=False)
class MixtureSummands(Summands):
    """Finite distributions and Gaussian mixtures: an exponential cone for each component."""

    inequalities: AffineInequalities
    row: Ints  # per summand
    summand: Ints  # per component
    weight: Floats  # per component, positive
    shift: sparse.csr_array  # components by terms: the component's mean less the summand's
    covariance: CovarianceFactor  # with a norm for each component

    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        logs = np.log(self.weight) + self.shift @ exponents + self.covariance.norms(exponents) ** 2 / 2
        peak = max_by(self.summand, logs, len(self.row), -np.inf)
        tilted = np.exp(logs - peak[self.summand])
        total = sum_by(self.summand, tilted, len(self.row))
        tilted /= total[self.summand]
        mixing = self.covariance.mixing
        gradient = self.shift.T @ tilted + mixing.T @ (tilted[self.covariance.row] * (mixing @ exponents))
        return sum_by(self.row, peak + np.log(total), len(self.inequalities)), gradient

    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        bound, part = builder.variables(len(self.row), 0.0), builder.variables(len(self.summand), 0.0)
        scales, coefficients = scale[self.row[self.summand]], self.inequalities.coefficients
        exponent = coefficients.combined(self.shift) - bound[self.summand] + scales * np.log(self.weight)
        if len(self.covariance.row):
            normal, owner = np.unique(self.covariance.row, return_inverse=True)
            components = coefficients.combined(self.covariance.mixing)
            exponent += _half_square_over(builder, components, owner, scales[normal]).sum_by(normal, len(self.summand))
        builder.exponential_at_most(exponent, scales, part)
        builder.at_most_zero(part.sum_by(self.summand, len(self.row)) - scale[self.row])
        return bound, self.row


@dataclass(frozen=True, eq=False)
class ScalarSummands(Summands):
    """Independent scalars of one source. Unless they have a conic form, `tangents` must complete the bound."""

    inequalities: AffineInequalities
    terms: Ints
    distribution: ScalarDistribution

    @property
    def is_conic(self) -> bool:
        return self.distribution.conic_mgf() is not None

    def centred(self, exponents: Floats) -> tuple[Floats, Floats]:
        value, slope = self.distribution.log_mgf(exponents)
        return value - exponents * self.distribution.mean(), slope - self.distribution.mean()

    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        value, slope = self.centred(exponents[self.terms])
        gradient = np.zeros(len(exponents))
        gradient[self.terms] = slope
        return sum_by(self.inequalities.row[self.terms], value, len(self.inequalities)), gradient

    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        row = self.inequalities.row[self.terms]
        coefficient, scales = self.inequalities.coefficients[self.terms], scale[row]

        def minus_log(step: Linear) -> Linear:
            """At least `-scale * ln(1 - step / scale) - step`."""
            bound = builder.variables(len(row), 0.0)
            builder.exponential_at_most(-bound - step, scales, scales - step)
            return bound

        if (mgf := self.distribution.conic_mgf()) is None:
            return builder.variables(len(row), 0.0), row
        parts = [minus_log(coefficient * gamma_scale) * shape for shape, gamma_scale in mgf.gamma_terms]
        if mgf.poisson_rate is not None:
            bound = builder.variables(len(row), 0.0)
            builder.exponential_at_most(coefficient, scales, bound + scales + coefficient)
            parts.append(bound * mgf.poisson_rate)
        return sum(parts[1:], parts[0]), row

    def tangents(self, bound: Linear, scale: Linear, exponents: Floats, wanted: Bools) -> Linear:
        """Cuts that keep `bound` above the tangent at the exponent of each wanted term."""
        at = exponents[self.terms]
        value, slope = self.centred(at)
        kept = np.flatnonzero(wanted[self.terms] & np.isfinite(value + slope) & (at != 0))
        terms, intercept = self.terms[kept], (value - at * slope)[kept]
        coefficients, scales = self.inequalities.coefficients[terms], scale[self.inequalities.row[terms]]
        return coefficients * slope[kept] + scales * intercept - bound[kept]


def two_point_summands(inequalities: AffineInequalities, terms: Ints, means: Floats) -> MixtureSummands:
    """The distribution on the two ends of each range, which has the greatest generating function for its mean."""
    low, high = inequalities.support
    terms = terms[(low[terms] < means[terms]) & (means[terms] < high[terms])]
    below, above = (low - means)[terms], (high - means)[terms]
    summand, count = np.tile(np.arange(len(terms)), 2), 2 * len(terms)
    shift = sparse.csr_array((np.append(below, above), (np.arange(count), terms[summand])), shape=(count, len(means)))
    weight = np.append(above, -below) / (above - below)[summand]
    no_covariance = CovarianceFactor(sparse.csr_array((0, len(means))), np.zeros(0, int), count)
    return MixtureSummands(inequalities, inequalities.row[terms], summand, weight, shift, no_covariance)


def _mixture_summands(inequalities: AffineInequalities, blocks: Blocks, means: Floats) -> MixtureSummands:
    shifts, factors, owners = [], [], []
    count = 0
    for terms, parts in blocks:
        placed = sparse.csr_array((np.ones(len(terms)), (np.arange(len(terms)), terms)), (len(terms), len(means)))
        shifts.append(sparse.csr_array(parts.centres - means[terms]) @ placed)
        factors.append(sparse.csr_array(parts.factors) @ placed)
        owners.append(count + parts.owner)
        count += len(parts.weights)
    sizes = [len(parts.weights) for _, parts in blocks]
    return MixtureSummands(
        inequalities,
        np.array([inequalities.row[terms[0]] for terms, _ in blocks]),
        np.repeat(np.arange(len(blocks)), sizes),
        np.concatenate([parts.weights for _, parts in blocks]),
        sparse.vstack(shifts, format="csr"),
        CovarianceFactor(sparse.vstack(factors, format="csr"), np.concatenate(owners), count),
    )


def _light_tails(inequalities: AffineInequalities, scalars: ScalarSummands) -> Bools:
    """Per term: whether the generating function is finite on the side that can violate the inequality."""
    (least, most), (left, right) = inequalities.coefficient_range, scalars.distribution.mgf_domain()
    return ((most[scalars.terms] <= 0) | (right > 0)) & ((least[scalars.terms] >= 0) | (left < 0))


def gather_summands(inequalities: AffineInequalities) -> list[Summands]:
    """The summands of the inequalities; a refusal if some generating function is not known."""
    means = inequalities.means
    known = inequalities.normal.copy()
    summands: list[Summands] = [NormalSummands(inequalities, inequalities.normal_covariance())] if known.any() else []
    mixtures: Blocks = []
    for source, terms, entries in inequalities.sources():
        if known[terms[0]]:
            continue
        if source.distribution.known_only_by_range:
            summands.append(two_point_summands(inequalities, terms, means))
            known[terms] = True
            continue
        for block, parts in components_of(inequalities, source, terms, entries):
            if len(block) > 1 or len(parts.weights) <= _MOST_COMPONENTS:
                mixtures.append((block, parts))
                known[block] = True
        left, marginals = ~known[terms] & inequalities.is_independent[terms], source.distribution.marginals()
        if left.any() and marginals is not None:
            summands.append(scalar := ScalarSummands(inequalities, terms[left], marginals.take(entries[left])))
            known[scalar.terms] = _light_tails(inequalities, scalar)
    claim = "each independent term has a known moment generating function"
    inequalities.require(known & np.isfinite(means), "{} has no known moment generating function", claim=claim)
    return summands + ([_mixture_summands(inequalities, mixtures, means)] if mixtures else [])
