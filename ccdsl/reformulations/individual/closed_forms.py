"""The choice of the truest form for each inequality, by its distribution."""

from functools import partial

from ccdsl.arrays import Bools
from ccdsl.reformulations.individual.almost_sure_to_linear import SupportForm, is_almost_sure
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.form import Choice, InequalityForm, first_fitting
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm, has_one_moment_set, has_only_moments
from ccdsl.reformulations.individual.scalar_to_quantile import ScalarQuantileForm, has_one_random_variable
from ccdsl.reformulations.individual.sum_to_quantile import (
    convolved_form,
    is_gaussian_mixture,
    is_small_gaussian_mixture,
    mixture_form,
)
from ccdsl.reformulations.quantiles.convolution import LEAST_RISK, MOST_SUMMANDS, is_convolvable

_MOST_CONVOLVED = 20_000  # terms in one constraint: each costs a few transforms in every round
_CLOSED_FORMS: tuple[Choice, ...] = (
    (has_one_random_variable, ScalarQuantileForm),
    (is_almost_sure, SupportForm),
    (lambda inequalities: inequalities.is_elliptical, EllipticalForm),
    (has_only_moments, ChebyshevForm),
)


def rows_with_closed_form(inequalities: AffineInequalities) -> Bools:
    """The inequalities for which `exact_form` writes one program that is equivalent."""
    return has_one_random_variable(inequalities) | inequalities.is_elliptical | has_one_moment_set(inequalities)


def _refuse(inequalities: AffineInequalities) -> InequalityForm:
    inequalities.require(inequalities.normal, "the distribution of an inequality with {} has no known closed form")
    raise AssertionError("normal inequalities have a closed form")


def exact_form(inequalities: AffineInequalities, lightest: float = 0.0) -> InequalityForm:
    """Combinations of mixture components that weigh less than `lightest` are held at their means only."""
    mixtures = partial(mixture_form, lightest=lightest)
    return first_fitting(inequalities, [*_CLOSED_FORMS, (is_gaussian_mixture, mixtures)], _refuse)


def _require_known(inequalities: AffineInequalities, is_known: Bools) -> None:
    claim = "each random variable has one known distribution"
    inequalities.require(is_known, "the distribution of {} is not known", claim=claim)


def _convolved(inequalities: AffineInequalities) -> InequalityForm:
    _require_known(inequalities, inequalities.satisfies(lambda distribution: distribution.marginals() is not None))
    complaint = "{} is not independent of the other random variables in its inequality"
    claim = "each random variable is normal or independent of the rest"
    inequalities.require(inequalities.is_independent | inequalities.normal, complaint, claim=claim)
    limits = f"{MOST_SUMMANDS} terms in an inequality, {_MOST_CONVOLVED:,} in all, and a risk of {LEAST_RISK:g}"
    fits = is_convolvable(inequalities)[inequalities.row] & (len(inequalities.row) <= _MOST_CONVOLVED)
    complaint = f"the inequality with {{}} is past the limits of {limits}"
    inequalities.require(fits, complaint, claim=f"it is within the limits of {limits}")
    return convolved_form(inequalities)


def convolution_form(inequalities: AffineInequalities) -> InequalityForm:
    """An exact form where there is one, and else the quantile of the sum of independent terms, computed on a grid."""
    _require_known(inequalities, inequalities.satisfies(lambda distribution: distribution.is_fully_known))
    return first_fitting(inequalities, [*_CLOSED_FORMS, (is_small_gaussian_mixture, mixture_form)], _convolved)
