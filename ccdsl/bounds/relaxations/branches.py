"""Relaxes an event with `or` or `count`: on some branch, each comparison must reach a lower level by itself.

If "at least k of n" holds with probability p, then so does "one of" any n - k + 1 of the parts. So k parts each hold
with probability p / (n - k + 1). If they are independent, each of those fails with at most (1 - p)^(1 / (n - k + 1)).
"""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.bounds.relaxations.individual import individual_relaxation
from ccdsl.model import ABSENT, ChanceConstraint, Randomness
from ccdsl.model.formulas import Formula, Gate, leaves_of
from ccdsl.model.logic import LogicalEvent, logical_entries
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.logic.disjunction_to_branch import with_slacks, write_selection
from ccdsl.reformulations.sampled.copies import affine_rows

_MOST_COMPARISONS = 2000  # each is a binary variable


def _greatest_risks(logic: LogicalEvent, randomness: Randomness) -> Floats:
    """What each comparison may take where it is needed."""
    rows, risks = logic.comparisons.rows, np.zeros(len(logic.comparisons.rows))
    used = (randomness.underlying(rows.take(np.array([row])).randoms()) for row in range(len(rows)))
    blocks = [set(randomness.block_of[ids].tolist()) for ids in used]

    def visit(formula: Formula, risk: float) -> None:
        if not isinstance(formula, Gate):
            risks[formula] = max(risks[formula], risk)
            return
        by_part = [set[int]().union(*(blocks[leaf] for leaf in leaves_of(part))) for part in formula.parts]
        is_independent, count = (
            sum(map(len, by_part)) == len(set[int]().union(*by_part)),
            len(by_part) - formula.needed + 1,
        )
        for part in formula.parts:
            visit(part, risk ** (1 / count) if is_independent or count == 1 else 1 - (1 - risk) / count)

    for formula, risk in zip(logic.formulas, logic.written.risk.tolist(), strict=True):
        visit(formula, risk)
    return risks


def branch_relaxation(constraint: ChanceConstraint, context: Context) -> Program | None:
    """A comparison with no convex or exact form is left out, and so counts as true. None if there is no disjunction."""
    logic = LogicalEvent.of(constraint.take(np.flatnonzero(logical_entries(constraint))))
    if not 0 < len(logic.comparisons.rows) <= _MOST_COMPARISONS:
        return None
    randomness = context.model.randomness
    relaxed, widened = with_slacks(logic, context, _greatest_risks(logic, randomness))
    # Over an ambiguity set, each branch may be the likely one under some other distribution.
    is_known = np.ones(randomness.count + 1, bool)
    for source in randomness.sources:
        is_known[source.ids] = source.distribution.is_fully_known
    rows, usable = relaxed.rows, affine_rows(relaxed, widened) & (relaxed.risk < 1)
    usable[rows.row[~is_known[rows.random]]] = False
    terms = np.unique(np.column_stack([rows.row, rows.random])[rows.random != ABSENT], axis=0)
    has_several, scaled = (
        np.bincount(terms[:, 0], minlength=len(rows)) > 1,
        rows.row[(rows.random != ABSENT) & (rows.variable != ABSENT)],
    )
    usable[scaled] &= ~(has_several & (relaxed.risk > 0.5))[scaled]
    builder = Builder(context.width)
    write_selection(builder, logic, context, [individual_relaxation(relaxed.take(np.flatnonzero(usable)), widened)])
    return builder.build()
