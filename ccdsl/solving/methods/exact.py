"""`exact`: the form that is equivalent to the probability statement, wherever one is known."""

from functools import partial

from ccdsl.arrays import Bools
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations.base import Arguments, Context, Method, Reformulation, by_kind, every_entry
from ccdsl.reformulations.individual.almost_sure_to_linear import SupportForm, riskless_rows
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, elliptical_rows
from ccdsl.reformulations.individual.form import Choice, InequalityForm, any_rows, first_fitting
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm, moments_rows
from ccdsl.reformulations.individual.scalar_to_quantile import QuantileForm, single_number_rows
from ccdsl.reformulations.individual.sum_to_quantile import mixture_form, mixture_rows
from ccdsl.reformulations.joint.normal_to_log_concave import lower_rectangles, rectangle_entries
from ccdsl.reformulations.sampled.finite_to_mixed_integer import finite_entries, lower_finite
from ccdsl.reformulations.wasserstein.distances_to_mixed_integer import lower_exact
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.by_inequality import JOINT_PARAMETERS, plan_by_rows
from ccdsl.solving.methods.parameters import Numbers, Parameter

CLOSED_FORMS: tuple[Choice, ...] = (
    (single_number_rows, QuantileForm),
    (riskless_rows, SupportForm),
    (elliptical_rows, EllipticalForm),
    (moments_rows, ChebyshevForm),
)


def rows_with_closed_form(rows: AffineInequalities) -> Bools:
    """Those for which `exact_form` writes one program that is equivalent."""
    return single_number_rows(rows) | elliptical_rows(rows) | (moments_rows(rows) & rows.one_block)


def _refuse(rows: AffineInequalities) -> InequalityForm:
    rows.require(rows.normal, "the law of a row that holds {} has no known closed form")
    raise AssertionError("normal rows have a closed form")


def exact_form(rows: AffineInequalities, arguments: Arguments) -> InequalityForm:
    mixtures = partial(mixture_form, lightest=arguments.get("drop") or 0.0)
    return first_fitting(rows, [*CLOSED_FORMS, (mixture_rows, mixtures), (any_rows, _refuse)])


def _by_rows(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    return [plan_by_rows("exact", exact_form, constraint, context, arguments).reformulation()]


_DROP = Parameter(None, numbers=Numbers("a weight from 0 to 1", lambda weight: 0 <= weight <= 1))

_lower = by_kind(
    (wasserstein_entries, lower_exact),
    (finite_entries, lower_finite),
    (rectangle_entries, lower_rectangles),
    (every_entry, _by_rows),
)

EXACT = Method("exact", _lower, {**JOINT_PARAMETERS, "drop": _DROP})
