"""The inequalities `b(x) + sum_j a_j(x) * xi_j <= 0` of a chance constraint, with `a` and `b` affine in `x`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, members, sum_by
from ccdsl.model import ABSENT, DERIVED, ChanceConstraint, Linear, Source
from ccdsl.model.distributions import Distribution, ScalarDistribution
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.derivation import Assumption

LOWER_LEVEL_HINT = "ask for a level under 1"


def _greatest_factor(distribution: Distribution) -> Floats:
    """Without a known covariance: the standard deviations, which serve for inequalities that hold one entry."""
    if (factor := distribution.greatest_covariance_factor()) is not None:
        return factor
    return np.sqrt(distribution.variance()) if distribution.is_fully_known else np.full(distribution.size, np.nan)


@dataclass(frozen=True, eq=False)
class CovarianceFactor:
    """`F' a` for each inequality, where `F F'` is the covariance: its norm is the standard deviation of `a . xi`."""

    mixing: sparse.csr_array  # from the coefficients of all terms to the components of all the vectors `F' a`
    row: Ints  # per component: its inequality, ascending
    row_count: int

    def norms(self, coefficients: Floats) -> Floats:
        return np.sqrt(sum_by(self.row, (self.mixing @ coefficients) ** 2, self.row_count))

    def covariances(self, coefficients: Floats) -> Floats:
        """`F F' a`, per term."""
        return self.mixing.T @ (self.mixing @ coefficients)


@dataclass(frozen=True, eq=False)
class AffineInequalities:
    """A batch of inequalities. A term is one product `a_j(x) * xi_j`; terms are sorted by inequality.

    The `require_` methods check the assumptions that reformulations share, and refuse by naming the variable at fault.
    """

    context: Context
    entry: Ints  # per inequality: the entry of the chance constraint that it belongs to
    risk: Floats  # per inequality: that entry's whole risk
    certain: Linear  # per inequality: b(x)
    row: Ints  # per term: its inequality
    random: Ints  # per term: xi_j
    coefficients: Linear  # per term: a_j(x)

    @staticmethod
    def of(constraint: ChanceConstraint, context: Context) -> AffineInequalities:
        event = constraint.rows
        if event.nonlinear:
            culprits = np.unique(constraint.owner[list(event.nonlinear)])
            raise NotApplicable("the event is not linear in its random variables", culprits)
        recourse = np.append(context.model.variables.recourse, False)[event.variable]
        if recourse.any():
            name = context.model.variables.name(int(event.variable[recourse][0]))
            raise NotApplicable(f"`{name}` is a recourse variable", np.unique(constraint.owner[event.row[recourse]]))
        uncertain = event.random != ABSENT
        row, random = event.row[uncertain], event.random[uncertain]
        first = np.ones(len(row), bool)
        first[1:] = (row[1:] != row[:-1]) | (random[1:] != random[:-1])
        term = np.cumsum(first) - 1
        variable, coefficient = event.variable[uncertain], event.coefficient[uncertain]
        coefficients = Linear.from_terms(int(first.sum()), term, variable, coefficient)
        risk, certain = constraint.risk[constraint.owner], event.certain_part()
        return AffineInequalities(context, constraint.owner, risk, certain, row[first], random[first], coefficients)

    def __len__(self) -> int:
        return len(self.entry)

    def take(self, chosen: Ints) -> AffineInequalities:
        if len(chosen) == len(self) and np.array_equal(chosen, np.arange(len(self))):
            return self
        terms, row = members(self.row, chosen)
        entry, risk, certain = self.entry[chosen], self.risk[chosen], self.certain[chosen]
        return AffineInequalities(self.context, entry, risk, certain, row, self.random[terms], self.coefficients[terms])

    def where(self, wanted: Bools) -> AffineInequalities:
        return self.take(np.flatnonzero(wanted))

    @cached_property
    def term_counts(self) -> Ints:
        return np.bincount(self.row, minlength=len(self))

    def total(self, values: Floats | Bools) -> Floats:
        """The sum over the terms of each inequality. `any` and `all` reduce in the same way."""
        return sum_by(self.row, values, len(self))

    def any(self, flags: Bools) -> Bools:
        return any_by(self.row, flags, len(self))

    def all(self, flags: Bools) -> Bools:
        return ~self.any(~flags)

    def weighted(self, values: Floats) -> Linear:
        """`a(x) . xi`, with the given value for the random variable of each term."""
        return (self.coefficients * values).sum_by(self.row, len(self))

    def certain_at(self, point: Floats) -> Floats:
        """`b(x)`, less a margin for rounding error."""
        return self.certain(point) - 1e-12 * self.certain.magnitude(point)

    def one_by_one(self) -> Iterator[AffineInequalities]:
        return (self.take(np.array([row])) for row in range(len(self)))

    def terms_of(self, row: int) -> slice:
        return slice(*np.searchsorted(self.row, [row, row + 1]))

    def sources(self) -> Iterator[tuple[Source, Ints, Ints]]:
        """Each source of randomness in use, its terms, and the entry of its distribution in each term."""
        return self.context.model.randomness.by_source(self.random)

    def per_term(self, ask: Callable[[Distribution], Floats | Bools | float]) -> Floats:
        """`ask(distribution)` for the random variable of each term; NaN if that is a function of others."""
        answers = np.full(len(self.random), np.nan)
        for source, terms, entries in self.sources():
            answers[terms] = np.broadcast_to(ask(source.distribution), source.distribution.size)[entries]
        return answers

    def marginals(self) -> list[tuple[Ints, ScalarDistribution]]:
        """For each source with known marginals: its terms, and a distribution that has one entry for each."""
        known = ((terms, source.distribution.marginals(), entries) for source, terms, entries in self.sources())
        return [(terms, marginals.take(entries)) for terms, marginals, entries in known if marginals is not None]

    def satisfies(self, test: Callable[[Distribution], Bools | bool]) -> Bools:
        """Per term: whether its distribution is known and passes the test."""
        return self.per_term(test) == 1

    @cached_property
    def means(self) -> Floats:
        return self.per_term(lambda distribution: distribution.mean())

    @cached_property
    def has_constant_coefficients(self) -> Bools:
        """Per inequality: whether only its right-hand side is random."""
        return self.all(self.coefficients.is_constant())

    @cached_property
    def blocks(self) -> Ints:
        """Per term: a label such that random variables with different labels are independent."""
        return self.context.model.randomness.block_of[self.random]

    @cached_property
    def one_block(self) -> Bools:
        """Per inequality: whether all its random variables belong to one block."""
        return self.all(self.blocks == self.blocks[np.searchsorted(self.row, self.row)])

    @cached_property
    def is_independent(self) -> Bools:
        """Per term: whether its random variable is independent of the others in its inequality."""
        keys = self.row * self.context.model.randomness.count + self.blocks
        _, block, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return (sizes[block] == 1) & ~self.derived

    @cached_property
    def support(self) -> tuple[Floats, Floats]:
        low = self.per_term(lambda distribution: distribution.support()[0])
        return low, self.per_term(lambda distribution: distribution.support()[1])

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Per term: infinite for a normal distribution, NaN for one that is not elliptical."""
        return self.per_term(lambda distribution: np.nan if (shape := distribution.elliptical()) is None else shape.df)

    @cached_property
    def normal(self) -> Bools:
        return self.degrees_of_freedom == np.inf

    @property
    def is_normal(self) -> Bools:
        """Per inequality: whether all its terms are normal."""
        return self.all(self.normal)

    @property
    def is_elliptical(self) -> Bools:
        """Per inequality: whether its terms are all normal, or all of one t distribution."""
        return self.is_normal | (self.one_block & ~self.any(np.isnan(self.degrees_of_freedom)))

    @cached_property
    def derived(self) -> Bools:
        """Per term: whether its random variable is a function of others."""
        return self.context.model.randomness.source_of[self.random] == DERIVED

    @cached_property
    def coefficient_range(self) -> tuple[Floats, Floats]:
        return self.coefficients.bounds(self.context.lower, self.context.upper)

    @property
    def possible_signs(self) -> tuple[Bools, Bools]:
        """Per term: whether its coefficient may be negative, and whether it may be positive or is always zero."""
        least, most = self.coefficient_range
        return least < 0, (most > 0) | (least >= 0)

    def covariance(self, factor_of: Callable[[Distribution], Floats | None]) -> CovarianceFactor:
        """`factor_of` gives F for a distribution, or its diagonal, or None to leave the distribution out."""
        terms, latents, weights = [np.zeros(0, int)], [np.zeros(0, int)], list[Floats]([np.zeros(0)])
        used = 0
        for source, source_terms, entries in self.sources():
            if (factor := factor_of(source.distribution)) is None:
                continue
            if factor.ndim == 1:
                term, latent, weight = np.arange(len(source_terms)), entries, factor[entries]
            else:
                nonzeros = sparse.csr_array(factor)[entries].tocoo()
                term, latent, weight = nonzeros.row, nonzeros.col, nonzeros.data
            terms.append(source_terms[term])
            latents.append(used + latent.astype(int))
            weights.append(weight)
            used += factor.shape[-1]
        term, latent = np.concatenate(terms), np.concatenate(latents)
        keys, component = np.unique(self.row[term] * max(used, 1) + latent, return_inverse=True)
        mixing = sparse.csr_array((np.concatenate(weights), (component, term)), shape=(len(keys), len(self.row)))
        return CovarianceFactor(mixing, keys // max(used, 1), len(self))

    def normal_covariance(self) -> CovarianceFactor:
        """Of the normal terms alone."""

        def factor_of(distribution: Distribution) -> Floats | None:
            shape = distribution.elliptical()
            return shape.factor if shape is not None and shape.df == np.inf else None

        return self.covariance(factor_of)

    def diagonal_covariance(self, scales: Floats) -> CovarianceFactor:
        return CovarianceFactor(sparse.diags_array(scales, format="csr"), self.row, len(self))

    def describe(self, term: int) -> str:
        """The random variable of a term with its distribution: "`demand[3]` (gamma)"."""
        randomness, random = self.context.model.randomness, int(self.random[term])
        source = randomness.source_of[random]
        kind = "a function of random variables" if source == DERIVED else randomness.sources[source].distribution.name
        return f"`{randomness.name(random)}` ({kind})"

    def require(self, holds: Bools, complaint: str, hint: str = "", *, claim: str = "", **values: Floats) -> None:
        """Refuse unless `holds` is true of every term. `{}` in the complaint names the first random variable at fault.

        Otherwise record the claim, and the given values of each term, as an assumption that was checked.
        """
        if not holds.all():
            reason = complaint.format(self.describe(int(np.argmin(holds))))
            raise NotApplicable(reason, np.unique(self.entry[self.row[~holds]]), hint)
        claim = claim or f"it is ruled out that {complaint.format('any random variable')}"
        self.context.note(Assumption(claim, self.random, values))

    def require_means(self) -> Floats:
        means = self.means
        self.require(np.isfinite(means), "{} has no known mean", claim="each mean is known", mean=means)
        return means

    def greatest_deviations(self) -> Floats:
        """Per term: the standard deviation, or its maximum over an ambiguity set; NaN if there is none."""

        def deviations(distribution: Distribution) -> Floats:
            factor = _greatest_factor(distribution)
            return np.abs(factor) if factor.ndim == 1 else np.linalg.norm(factor, axis=1)

        return self.per_term(deviations)

    def require_deviations(self) -> Floats:
        deviations = self.greatest_deviations()
        claim = "each standard deviation is finite, and known or bounded"
        self.require(np.isfinite(deviations), "{} has no known, finite variance", claim=claim, sd=deviations)
        has_covariance = self.satisfies(lambda distribution: distribution.greatest_covariance_factor() is not None)
        if not has_covariance.all():
            complaint = "the covariance of {} with the other random variables in its inequality is not known"
            claim = "each covariance within an inequality is known"
            self.require(has_covariance | self.is_independent, complaint, claim=claim)
        return deviations

    def greatest_covariance(self) -> CovarianceFactor:
        return self.covariance(_greatest_factor)

    def require_covariance(self) -> CovarianceFactor:
        self.require_deviations()
        return self.greatest_covariance()

    def require_ranges(self) -> tuple[Floats, Floats]:
        low, high = self.support
        hint = "`truncated(law, low, high)` gives a distribution a range"
        complaint, claim = "{} is not bounded: it has no known range", "each random variable has a known range"
        self.require(np.isfinite(low) & np.isfinite(high), complaint, hint, claim=claim, low=low, high=high)
        return low, high

    def require_independence(self) -> None:
        complaint, claim = "the distribution of {} is not known", "no random variable is a function of others"
        self.require(~self.derived, complaint, claim=claim)
        complaint = "{} is not independent of the other random variables in its inequality"
        claim = "the random variables in an inequality are independent"
        self.require(self.is_independent, complaint, claim=claim)

    def require_signs(self) -> Floats:
        """Per term: +1 or -1, the sign that its coefficient has at all feasible points."""
        least, most = self.coefficient_range
        complaint, hint = "the coefficient of {} has no known sign", "bound the variables, as in `var x >= 0`"
        signs, claim = np.where(least >= 0, 1.0, -1.0), "each coefficient keeps one sign at all feasible points"
        self.require((least >= 0) | (most <= 0), complaint, hint, claim=claim, sign=signs)
        return signs

    def require_positive_risk(self) -> None:
        complaint, claim = "it cannot reach a level of 1 for {}", "the level is under 100%"
        self.require(self.risk[self.row] > 0, complaint, LOWER_LEVEL_HINT, claim=claim)
