"""An irreducible infeasible subset of a model's constraints, by Junker's QuickXplain (2004)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.backends.request import Request
from ccdsl.bounds.interface import Prover
from ccdsl.bounds.relaxations.branches import branch_relaxation
from ccdsl.bounds.relaxations.individual import individual_relaxation
from ccdsl.bounds.relaxations.outer import OuterApproximation
from ccdsl.model import ChanceConstraint, OrdinaryConstraint
from ccdsl.program import join
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.lifting import LIFTED

Constraint = OrdinaryConstraint | ChanceConstraint
Member = tuple[Constraint, int]  # a constraint and one of its entries


def infeasible_subset(prover: Prover, jointly: bool) -> list[Member]:
    """Of a model that is proved infeasible. Given time, no member can be left out.

    `jointly` says that the proof needed the inequalities' joint risk; then the subset may not be irreducible.
    """
    model = prover.problem.context.model
    constraints: list[Constraint] = [*model.constraints, *model.chances]
    members = [(one, entry) for one in constraints if one.name != LIFTED for entry in range(len(one.index))]
    return _needed([], members, lambda subset: _is_infeasible(prover, subset, jointly)) if members else []


def _needed(kept: list[Member], suspects: list[Member], is_infeasible: Callable[[list[Member]], bool]) -> list[Member]:
    """The suspects that are needed for `kept + suspects` to be infeasible."""
    if len(suspects) == 1:
        return suspects
    front, back = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    of_back = [] if is_infeasible(kept + front) else _needed(kept + front, back, is_infeasible)
    of_front = [] if of_back and is_infeasible(kept + of_back) else _needed(kept + of_back, front, is_infeasible)
    return of_front + of_back


def _is_infeasible(prover: Prover, members: Sequence[Member], jointly: bool) -> bool:
    if not prover.budget.has_time():
        return False
    model = prover.problem.context.model

    def entries(constraint: Constraint) -> Ints:
        return np.array(sorted(entry for owner, entry in members if owner is constraint), int)

    kept = [np.isin(np.arange(len(one.index)), entries(one)) | (one.name == LIFTED) for one in model.constraints]
    base = ordinary_program(replace(model, objective=None), kept)
    if prover.problem.definitions is not None and prover.problem.has_same_points:
        base = join(base, [replace(prover.problem.definitions, smooth=())])
    lower, upper = implied_bounds(base)
    context = replace(prover.problem.context, lower=lower, upper=upper)
    chances = [constraint.take(entries(constraint)) for constraint in model.chances if len(entries(constraint))]
    parts = [individual_relaxation(constraint, context) for constraint in chances]
    if prover.solve(join(base, parts), Request()).termination == "infeasible":
        return True
    branches = list(filter(None, (branch_relaxation(constraint, context) for constraint in chances))) if jointly else []
    if branches and prover.solve(join(base, [*parts, *branches]), Request()).termination == "infeasible":
        return True
    if not (jointly and (outer := OuterApproximation.of(chances, context, typical_sizes(base)))):
        return False
    return prover.solve(join(base, [*parts, outer.with_all_active().program()]), Request()).termination == "infeasible"
