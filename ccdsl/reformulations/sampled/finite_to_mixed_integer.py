"""`exact` under a finite law: every outcome is written out, and those that fail may weigh at most the risk."""

import numpy as np

from ccdsl.algorithms.smoothed_saa.quantiles import Pool, smoothed
from ccdsl.arrays import Bools, any_by
from ccdsl.model import ABSENT, Apply, ChanceConstraint, GuaranteeKind, Power
from ccdsl.model.expressions import children, walk
from ccdsl.model.randomness import DERIVED
from ccdsl.program import Builder
from ccdsl.program.network import node_ranges
from ccdsl.reformulations.base import Arguments, Context, Reformulation
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse, make_copies
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import derive_failures, write_with_failures

MOST_OUTCOMES = 20_000
_MOST_OUTCOMES_OF_ONE_SUM = 1_000_000  # where one quantile is all that is needed
_MOST_NONLINEAR_OUTCOMES = 2_000


def is_one_sum(entry: ChanceConstraint, context: Context) -> bool:
    """Whether it has one random row, whose random part is free of variables."""
    rows = entry.rows
    simple = not rows.nonlinear and np.all(rows.variable[rows.random != ABSENT] == ABSENT)
    return bool(simple and entry.rows_with_randomness().sum() == 1 and not has_recourse(entry, context))


def _candidates(constraint: ChanceConstraint, context: Context) -> Bools:
    """In bulk, the entries that may have a finite law, but for one row with one number: its quantile is exact."""
    randomness, rows, count = context.model.randomness, constraint.rows, len(constraint)
    continuous = np.array(
        [*(not source.distribution.has_atoms for source in randomness.sources), False]
    )  # DERIVED reads the last
    if continuous[:-1].all():
        return np.zeros(count, bool)
    uncertain = rows.random != ABSENT
    row, random = np.unique(np.column_stack([rows.row, rows.random])[uncertain], axis=0).T
    source = randomness.source_of[random]
    unusual = constraint.rows_with_recourse(context.model.variables)
    unusual[[*rows.nonlinear, *row[source == DERIVED]]] = True
    wanted = (np.bincount(constraint.owner[row], minlength=count) > 1) | any_by(constraint.owner, unusual, count)
    return wanted & ~any_by(constraint.owner[row], continuous[source], count)


def _is_written_out(entry: ChanceConstraint, context: Context) -> bool:
    ids, plain = entry.rows.randoms(), not (entry.rows.nonlinear or has_recourse(entry, context))
    most = MOST_OUTCOMES if plain else _MOST_NONLINEAR_OUTCOMES
    most = _MOST_OUTCOMES_OF_ONE_SUM if is_one_sum(entry, context) else most
    if (
        scenario_sets.outcome_count(
            context, ids, min(most, scenario_sets.MOST_TERMS / scenario_sets.terms_per_copy(entry))
        )
        is None
    ):
        return False
    derived = any(number in context.model.randomness.derived for number in ids.tolist())
    return not (derived and np.isinf(scenario_sets.every_outcome(context, ids).samples.values).any())


def finite_entries(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> Bools:
    """Unless the user asks for the rows to share the risk."""
    found = np.zeros(len(constraint), bool)
    if not (arguments.get("split") or arguments.get("combine")):
        for entry in np.flatnonzero(_candidates(constraint, context)).tolist():
            found[entry] = _is_written_out(constraint.take(np.array([entry])), context)
    return found


def _is_always_defined(entry: ChanceConstraint, context: Context, scenarios: Scenarios) -> bool:
    """A solver demands that a row be defined even on an outcome that is excused, which the model does not."""
    if not entry.rows.nonlinear:
        return True
    copies = make_copies(Builder(context.width), entry.rows, context, scenarios.samples)
    nodes = walk(copies.nonlinear.values())
    ranges = node_ranges(nodes, copies.lower, copies.upper)
    for node in nodes:
        if isinstance(node, Power):
            whole, signed = node.exponent % 1 == 0, node.exponent >= 0
        elif isinstance(node, Apply) and node.function in ("log", "divide"):
            whole, signed = node.function == "divide", False
        else:
            continue
        low, high = ranges[children(node)[-1]]
        if not (low > 0 or (signed and low == 0) or (whole and (signed or high < 0))):
            return False
    return True


def with_failures(
    method: str, entry: ChanceConstraint, context: Context, scenarios: Scenarios, guarantee: GuaranteeKind, summary: str
) -> Reformulation:
    """One entry as a mixed-integer program, which the smoothed problem on the same outcomes gives a start."""

    def write(builder: Builder) -> None:
        write_with_failures(builder, entry, context, scenarios, float(entry.risk[0]))

    def warm_up() -> Reformulation:
        return smoothed(Pool.exactly(entry, context, scenarios, entry.risk), summary)

    waits = has_recourse(entry, context)
    return Reformulation(
        entry, method, (guarantee,), context.width, write, summary, warm_up=None if waits else warm_up,
        derive=lambda _: derive_failures(entry, context, scenarios, float(entry.risk[0])),
    )  # fmt: skip


def lower_finite(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    reformulations = []
    for entry in scenario_sets.each_entry(constraint):
        distribution = scenario_sets.every_outcome(context, entry.rows.randoms())
        guarantee: GuaranteeKind = "exact" if _is_always_defined(entry, context, distribution) else "safe"
        summary = f"of the law's {len(distribution):,} outcomes, those that fail may weigh at most the risk"
        reformulations.append(with_failures("exact", entry, context, distribution, guarantee, summary))
    return reformulations
