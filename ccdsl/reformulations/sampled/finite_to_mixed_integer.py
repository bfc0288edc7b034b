"""A chance constraint over finitely many scenarios, as a mixed-integer program.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk, on scenarios xi_k of probability p_k.
Target: g_i(x, xi_k) <= M * z_k, z_k binary, and sum_k p_k * z_k <= risk; see `scenarios_to_mixed_integer`.
Assumptions: the scenarios are few enough to write out.
Guarantee: exact if they are the whole distribution (safe if a function may be undefined on a failing one); none on a
    sample, where this is the sample average approximation.
Reference: Luedtke and Ahmed (2008).
"""

import numpy as np

from ccdsl.arrays import Bools, Floats, any_by
from ccdsl.model import ABSENT, Affine, ChanceConstraint, Sum
from ccdsl.model.expressions import walk
from ccdsl.model.randomness import DERIVED
from ccdsl.program import Builder
from ccdsl.program.network import node_ranges
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse, make_copies
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import derive_mixed_integer, write_mixed_integer

# Past these numbers of scenarios, writing the program alone takes seconds.
MOST_OUTCOMES = 20_000
_MOST_OUTCOMES_OF_ONE_SUM = 1_000_000  # where one quantile is all that is needed
_MOST_NONLINEAR_OUTCOMES = 2_000


def is_one_sum(entry: ChanceConstraint, context: Context) -> bool:
    """Whether it has one random inequality, whose random part is free of variables."""
    rows = entry.rows
    is_separable = not rows.nonlinear and np.all(rows.variable[rows.random != ABSENT] == ABSENT)
    return bool(is_separable and entry.rows_with_randomness().sum() == 1 and not has_recourse(entry, context))


def _may_be_finite(constraint: ChanceConstraint, context: Context) -> Bools:
    """A quick test of all entries. One inequality with one random variable is left out: its quantile is exact."""
    randomness, rows, count = context.model.randomness, constraint.rows, len(constraint)
    is_continuous = np.array([*(not source.distribution.has_atoms for source in randomness.sources), False])
    if is_continuous[:-1].all():  # the last place is that of DERIVED
        return np.zeros(count, bool)
    row, random = np.unique(np.column_stack([rows.row, rows.random])[rows.random != ABSENT], axis=0).T
    source = randomness.source_of[random]
    is_not_affine = constraint.rows_with_recourse(context.model.variables)
    is_not_affine[[*rows.nonlinear, *row[source == DERIVED]]] = True
    has_several = np.bincount(constraint.owner[row], minlength=count) > 1
    is_wanted = has_several | any_by(constraint.owner, is_not_affine, count)
    return is_wanted & ~any_by(constraint.owner[row], is_continuous[source], count)


def _can_be_written_out(entry: ChanceConstraint, context: Context) -> bool:
    ids, is_linear = entry.rows.randoms(), not (entry.rows.nonlinear or has_recourse(entry, context))
    most = MOST_OUTCOMES if is_linear else _MOST_NONLINEAR_OUTCOMES
    most = _MOST_OUTCOMES_OF_ONE_SUM if is_one_sum(entry, context) else most
    limit = min(most, scenario_sets.MOST_TERMS / scenario_sets.terms_per_copy(entry))
    if scenario_sets.outcome_count(context, ids, limit) is None:
        return False
    has_derived = any(number in context.model.randomness.derived for number in ids.tolist())
    return not (has_derived and np.isinf(scenario_sets.every_outcome(context, ids).samples.values).any())


def finite_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    """The entries whose distribution is finite, and small enough to write out."""
    is_finite = _may_be_finite(constraint, context)
    for entry in np.flatnonzero(is_finite).tolist():
        is_finite[entry] = _can_be_written_out(scenario_sets.one_entry(constraint, entry), context)
    return is_finite


def _is_always_defined(entry: ChanceConstraint, context: Context, scenarios: Scenarios) -> bool:
    """A solver demands that a function be defined even on a scenario that may fail, which the model does not."""
    if not entry.rows.nonlinear:
        return True
    copies = make_copies(Builder(context.width), entry.rows, context, scenarios.samples)
    nodes = walk(copies.nonlinear.values())
    ranges = node_ranges(nodes, copies.lower, copies.upper)
    functions = (node for node in nodes if not isinstance(node, Affine | Sum))
    return all(node.operator.is_defined_on(*ranges[node.arguments[-1]]) for node in functions)


def mixed_integer_reformulation(
    constraint: ChanceConstraint,
    context: Context,
    method: str,
    guarantee: Guarantee,
    summary: str,
    scenarios: Scenarios,
    risks: Floats,
) -> Reformulation:
    def write(builder: Builder) -> None:
        for entry, risk in zip(scenario_sets.each_entry(constraint), risks.tolist(), strict=True):
            write_mixed_integer(builder, entry, context, scenarios, risk)

    def derive(entry: int) -> Derivation:
        return derive_mixed_integer(scenario_sets.one_entry(constraint, entry), context, scenarios, float(risks[entry]))

    return Reformulation(constraint, context, method, guarantee, summary, write, derive)


def finite_reformulation(entry: ChanceConstraint, context: Context, outcomes: Scenarios) -> Reformulation:
    """Of one entry, given all the outcomes of its distribution."""
    guarantee = Guarantee.of("exact" if _is_always_defined(entry, context, outcomes) else "safe", entry)
    summary = f"of the distribution's {len(outcomes):,} outcomes, those that fail may weigh at most the risk"
    return mixed_integer_reformulation(entry, context, "exact", guarantee, summary, outcomes, entry.risk)
