"""The independent terms of rows, each with its cumulant generating function and its conic form.

For centred terms, `scale * ln E exp(a . xi / scale)` is convex in (a, scale). Each kind of term writes a variable that
is at least that, and the bound on a row adds them up.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, max_by, sum_by
from ccdsl.model import Linear
from ccdsl.model.distributions import Gamma, Laplace, Poisson, ScalarDistribution
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor


class Terms(ABC):
    rows: AffineInequalities

    @abstractmethod
    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        """For an exponent per slot: their sum of `ln E exp(t . (xi - mean))` per row, and its gradient per slot."""

    @abstractmethod
    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        """Upper bounds on the terms, given a scale per row; and the row of each."""


@dataclass(frozen=True, eq=False)
class NormalTerms(Terms):
    """All the normal numbers of a row together: `||F'a||^2 / (2 scale)`, a rotated cone."""

    rows: AffineInequalities
    spread: CovarianceFactor

    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        return self.spread.norms(exponents) ** 2 / 2, self.spread.covariances(exponents)

    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        own, owner = np.unique(self.spread.row, return_inverse=True)
        return _half_square_over(builder, self.rows.loading.combined(self.spread.mixing), owner, scale[own]), own


def _half_square_over(builder: Builder, components: Linear, owner: Ints, scale: Linear) -> Linear:
    bound = builder.variables(len(scale), 0.0)
    tails = Linear.stack([components * np.sqrt(2), bound - scale])
    builder.norm_at_most(tails, np.concatenate([owner, np.arange(len(scale))]), bound + scale)
    return bound


@dataclass(frozen=True, eq=False)
class MixtureTerms(Terms):
    """Terms that are mixtures of points or of normal laws: an exponential cone per component."""

    rows: AffineInequalities
    row: Ints  # per term
    term: Ints  # per component
    weight: Floats  # per component, positive
    shift: sparse.csr_array  # components by slots: the component's mean less the term's
    spread: CovarianceFactor  # its "rows" are the components

    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        logs = np.log(self.weight) + self.shift @ exponents + self.spread.norms(exponents) ** 2 / 2
        peak = max_by(self.term, logs, len(self.row), -np.inf)
        tilted = np.exp(logs - peak[self.term])
        total = sum_by(self.term, tilted, len(self.row))
        tilted /= total[self.term]
        mixing = self.spread.mixing
        gradient = self.shift.T @ tilted + mixing.T @ (tilted[self.spread.row] * (mixing @ exponents))
        return sum_by(self.row, peak + np.log(total), len(self.rows)), gradient

    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        bound, part = builder.variables(len(self.row), 0.0), builder.variables(len(self.term), 0.0)
        own = scale[self.row[self.term]]
        exponent = self.rows.loading.combined(self.shift) - bound[self.term] + own * np.log(self.weight)
        if len(self.spread.row):
            wide, owner = np.unique(self.spread.row, return_inverse=True)
            components = self.rows.loading.combined(self.spread.mixing)
            exponent += _half_square_over(builder, components, owner, own[wide]).sum_by(wide, len(self.term))
        builder.exponential_at_most(exponent, own, part)
        builder.at_most_zero(part.sum_by(self.term, len(self.row)) - scale[self.row])
        return bound, self.row


@dataclass(frozen=True, eq=False)
class ScalarTerms(Terms):
    """Independent numbers of one law. Unless the law has a conic form, `tangents` must complete what is written."""

    rows: AffineInequalities
    slots: Ints
    distribution: ScalarDistribution

    @property
    def is_conic(self) -> bool:
        return isinstance(self.distribution, Gamma | Laplace | Poisson)

    def centred(self, exponents: Floats) -> tuple[Floats, Floats]:
        value, slope = self.distribution.log_mgf(exponents)
        return value - exponents * self.distribution.mean(), slope - self.distribution.mean()

    def cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        value, slope = self.centred(exponents[self.slots])
        gradient = np.zeros(len(exponents))
        gradient[self.slots] = slope
        return sum_by(self.rows.row[self.slots], value, len(self.rows)), gradient

    def write(self, builder: Builder, scale: Linear) -> tuple[Linear, Ints]:
        distribution, row = self.distribution, self.rows.row[self.slots]
        loading, own = self.rows.loading[self.slots], scale[row]

        def minus_log(step: Linear) -> Linear:
            """At least `-scale * ln(1 - step / scale) - step`."""
            bound = builder.variables(len(row), 0.0)
            builder.exponential_at_most(-bound - step, own, own - step)
            return bound

        if isinstance(distribution, Gamma):
            return minus_log(loading * distribution.scale) * distribution.shape, row
        if isinstance(distribution, Laplace):
            return minus_log(loading * distribution.scale) + minus_log(loading * -distribution.scale), row
        bound = builder.variables(len(row), 0.0)
        if isinstance(distribution, Poisson):
            builder.exponential_at_most(loading, own, bound + own + loading)
            return bound * distribution.rate, row
        return bound, row

    def tangents(self, bound: Linear, scale: Linear, exponents: Floats, wanted: Floats) -> Linear:
        """Rows that hold `bound` over the tangent at each wanted slot's exponent."""
        at = exponents[self.slots]
        value, slope = self.centred(at)
        kept = np.flatnonzero((wanted[self.slots] > 0) & np.isfinite(value + slope) & (at != 0))
        slots = self.slots[kept]
        intercept = (value - at * slope)[kept]
        return self.rows.loading[slots] * slope[kept] + scale[self.rows.row[slots]] * intercept - bound[kept]
