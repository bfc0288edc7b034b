"""Naming the constraints that cannot hold together."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.backends.request import Request
from ccdsl.bounds.relaxations.alone import individual_relaxation
from ccdsl.bounds.relaxations.outer import OuterApproximation
from ccdsl.model import ChanceConstraint, OrdinaryConstraint
from ccdsl.program import join
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.lifting import LIFTED
from ccdsl.solving.session import Run
from ccdsl.solving.wording import listed

_SECONDS = 5.0

Member = tuple[OrdinaryConstraint | ChanceConstraint, int]


def describe_conflict(run: Run, jointly: bool = False) -> str:
    """For a model that is proved infeasible. Given time, no constraint that is named can be left out.

    `jointly` says that it took the rows' shared budget to prove it; then more than are needed may be named.
    """
    if not run.explains:
        return ""
    model = run.problem.context.model
    statements: list[OrdinaryConstraint | ChanceConstraint] = [*model.constraints, *model.chances]
    everything = [
        (constraint, entry)
        for constraint in statements
        if constraint.name != LIFTED
        for entry in range(len(constraint.index))
    ]
    with run.stage("looking for the conflict", _SECONDS):
        conflict = (
            _shrink([], everything, lambda members: _proved_infeasible(run, members, jointly)) if everything else []
        )
    run.conflict = {constraint.name for constraint, _ in conflict}
    names = [f"`{constraint.index.subscripted(constraint.name, entry)}`" for constraint, entry in conflict]
    if not names:
        return "No point lies within the variables' bounds."
    bounded = (
        np.isfinite(run.problem.written.variables.lower).any() or np.isfinite(run.problem.written.variables.upper).any()
    )
    within = " within the variables' bounds" if bounded else ""
    return f"{listed(names)} cannot {'hold' if len(names) == 1 else 'hold together'}{within}."


def _shrink(kept: list[Member], suspects: list[Member], infeasible: Callable[[list[Member]], bool]) -> list[Member]:
    """The suspects that are needed for `kept + suspects` to be infeasible (Junker's QuickXplain, 2004)."""
    if len(suspects) == 1:
        return suspects
    front, back = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_back = [] if infeasible(kept + front) else _shrink(kept + front, back, infeasible)
    from_front = [] if from_back and infeasible(kept + from_back) else _shrink(kept + from_back, front, infeasible)
    return from_front + from_back


def _proved_infeasible(run: Run, members: Sequence[Member], jointly: bool) -> bool:
    if not run.has_time():
        return False
    model = run.problem.context.model

    def entries(constraint: OrdinaryConstraint | ChanceConstraint) -> Ints:
        return np.array(sorted(entry for owner, entry in members if owner is constraint), int)

    kept = [
        np.isin(np.arange(len(constraint.index)), entries(constraint)) | (constraint.name == LIFTED)
        for constraint in model.constraints
    ]
    base = ordinary_program(replace(model, objective=None), kept)
    lower, upper = implied_bounds(base)
    context = replace(run.problem.context, lower=lower, upper=upper)
    families = [constraint.take(entries(constraint)) for constraint in model.chances if len(entries(constraint))]
    parts = [individual_relaxation(constraint, context) for constraint in families]
    if run.solve(join(base, parts), Request()).termination == "infeasible":
        return True
    if not (jointly and (outer := OuterApproximation.of(families, context, typical_sizes(base)))):
        return False
    return run.solve(join(base, [*parts, outer.counting_all().program()]), Request()).termination == "infeasible"
