"""`exact` for the entries with a distribution whose shape depends on the decisions."""

from functools import partial

import numpy as np

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.relax_and_round import FromFractional
from ccdsl.arrays import Ints
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.reformulations.parametric.choice import ParametricForms

_FEW_PLANS = 1000


def by_distribution_functions(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    forms = ParametricForms.of(constraint, context)
    listed, others = np.flatnonzero(forms.is_listed), np.flatnonzero(~forms.is_listed)
    treatments: list[Treatment] = [Fixed(forms.listed(listed))] if len(listed) else []
    return treatments + ([_searched(forms, others)] if len(others) else [])


def before_long_frontiers(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    """The local search, where branch and bound might find no good point."""
    forms = ParametricForms.of(constraint, context)
    if forms.frontier_plans <= _FEW_PLANS:
        raise NotApplicable("its frontiers are short")
    return [_searched(forms, np.arange(len(constraint)))]


def _searched(forms: ParametricForms, entries: Ints) -> Treatment:
    return FromFractional(
        Fixed(forms.smooth(entries)), forms.smooth(entries, is_fractional=True), partial(forms.smooth, entries)
    )
