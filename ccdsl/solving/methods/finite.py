"""The structures by which `auto` tells finite distributions apart."""

from collections.abc import Callable

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.recourse_cuts import has_fixed_linear_recourse
from ccdsl.algorithms.scenario_search.algorithm import suits_scenario_search
from ccdsl.arrays import Bools
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context
from ccdsl.reformulations.sampled.scenario_sets import each_entry, is_always_defined, one_entry, outcome_count
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import finite_entries, is_one_sum, is_separable
from ccdsl.solving.methods.base import Test

FEW_OUTCOMES = 150  # of a finite distribution, whose exact form takes a binary variable for each
_FEW_COPIES = 2000  # of recourse variables, in all the outcomes


def for_finite_entries(test: Callable[[ChanceConstraint, Context], bool]) -> Test:
    """A test of one entry, for those with a finite distribution."""

    def of_entries(constraint: ChanceConstraint, context: Context) -> Bools:
        passes = finite_entries(constraint, context)
        passes[passes] = [test(one_entry(constraint, entry), context) for entry in np.flatnonzero(passes).tolist()]
        return passes

    return of_entries


def for_each_entry(
    treat: Callable[[ChanceConstraint, Context], Treatment], constraint: ChanceConstraint, context: Context
) -> list[Treatment]:
    return [treat(entry, context) for entry in each_entry(constraint)]


def has_few_outcomes(entry: ChanceConstraint, context: Context) -> bool:
    return outcome_count(context, entry.rows.randoms(), FEW_OUTCOMES) is not None


def has_many_joint_sides(entry: ChanceConstraint, context: Context) -> bool:
    return is_separable(entry, context) and not (has_few_outcomes(entry, context) or is_one_sum(entry, context))


def is_worth_decomposing(entry: ChanceConstraint, context: Context) -> bool:
    copied = context.model.variables.recourse[entry.rows.variables()].sum()
    has_many = bool(copied) and outcome_count(context, entry.rows.randoms(), _FEW_COPIES / copied) is None
    return has_many and has_fixed_linear_recourse(entry, context) and is_always_defined(context, entry.rows.randoms())


def is_searched(constraint: ChanceConstraint, context: Context) -> bool:
    """The search takes the whole model, so every entry must come to its line of the table."""
    entries = (entry for whole in context.model.chances for entry in each_entry(whole))
    is_finite = (finite_entries(whole, context).all() for whole in context.model.chances)
    return (
        all(is_finite)
        and suits_scenario_search(context)
        and not any(has_few_outcomes(entry, context) or is_separable(entry, context) for entry in entries)
    )
