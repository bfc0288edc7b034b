"""Which equations are better left as they are written than solved for a recourse variable."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, any_by
from ccdsl.frontend.elaborate.drafts import Draft
from ccdsl.frontend.elaborate.equations import SolvedEquations
from ccdsl.frontend.elaborate.graph import RECOURSE, Graph
from ccdsl.frontend.elaborate.substitution import uses
from ccdsl.model import ABSENT, Variables


def in_wide_second_stage(solution: SolvedEquations, is_chosen: Bools, variables: Variables, graph: Graph) -> Bools:
    """The variables that equations tie to a free one among `is_chosen`, and to a second free one or an integer.

    Substitution would make such a second stage dense, and its bounds into rows. ABSENT reads the last flag.
    """
    from scipy.sparse.csgraph import connected_components

    count, defined = len(variables), solution.substitution.defined[: len(variables)]
    is_free, pivots = np.append(variables.recourse & ~defined, False), np.flatnonzero(defined)
    row, variable = uses(solution.substitution.closed_forms(pivots), graph)
    ends = pivots[row[is_free[variable]]], variable[is_free[variable]]
    total, labels = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (count, count)), False)
    is_wide = (np.bincount(labels, is_free[:-1], total) > 1) | any_by(labels, variables.integer, total)
    return np.append((is_wide & any_by(labels, is_chosen & is_free[:-1], total))[labels], False)


def are_outcomes_of_choice(draft: Draft, in_constraints: Bools, graph: Graph) -> bool:
    """Whether an event asks only that variables of a `constraint` equal numbers, as `P(short == 0)` does.

    That defines none of them.
    """
    for piece in draft.pieces:
        rows = piece.rows.take(np.flatnonzero(graph.content(piece.rows) & RECOURSE != 0))
        is_plain = (rows.random == ABSENT) & ((rows.variable == ABSENT) | in_constraints[rows.variable])
        if len(rows) and (piece.relation != "==" or rows.nonlinear or not is_plain.all()):
            return False
    return True
