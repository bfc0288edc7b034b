"""`convolution`: each row is held to its true quantile, computed from the laws of its independent terms.

The quantile has a small numerical error and the problem is solved locally, so the guarantee is the check's alone.
"""

from ccdsl.arrays import Bools
from ccdsl.reformulations.base import Arguments
from ccdsl.reformulations.individual.form import InequalityForm, any_rows, first_fitting
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.sum_to_quantile import convolved_form, mixture_form, small_mixture_rows
from ccdsl.reformulations.quantiles.convolution import LEAST_RISK, MOST_TERMS, convolvable_rows
from ccdsl.solving.methods.by_inequality import row_method
from ccdsl.solving.methods.exact import CLOSED_FORMS

MOST_SLOTS = 20_000  # in one statement: each costs a few transforms in every round
_KNOWN = "each random number has one known law"


def _convolved(rows: AffineInequalities) -> InequalityForm:
    known = (
        rows.per_slot(lambda distribution: distribution.is_fully_known and distribution.marginals() is not None) == 1
    )
    rows.require(known, "the law of {} is not known", claim=_KNOWN)
    complaint = "{} is not independent of the other random numbers in its row"
    rows.require(rows.stands_alone | rows.normal, complaint, claim="each number is normal or independent of the rest")
    limits = f"{MOST_TERMS} terms in a row, {MOST_SLOTS:,} in all, and a risk of {LEAST_RISK:g}"
    fits: Bools = convolvable_rows(rows) & (len(rows.row) <= MOST_SLOTS)
    rows.require(
        fits[rows.row],
        f"the row of {{}} is past the limits of {limits}",
        claim=f"each row is within the limits of {limits}",
    )
    return convolved_form(rows)


def _form(rows: AffineInequalities, arguments: Arguments) -> InequalityForm:
    rows.require(
        rows.per_slot(lambda distribution: distribution.is_fully_known) == 1, "the law of {} is not known", claim=_KNOWN
    )
    return first_fitting(rows, [*CLOSED_FORMS, (small_mixture_rows, mixture_form), (any_rows, _convolved)])


CONVOLUTION = row_method("convolution", _form)
