"""From a one-row method to a method for any event: share the risk among the rows, and treat each alone."""

from collections.abc import Callable, Mapping

import numpy as np

from ccdsl.algorithms.risk_allocation.log_transform import DEFAULT_PIECES, log_transformed
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations.base import Arguments, Context, Method, NotApplicable, Reformulation
from ccdsl.reformulations.individual.form import InequalityForm, MixedForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.joint.joint_to_individual import Plan
from ccdsl.solving.methods.parameters import Numbers, Parameter

MakeForm = Callable[[AffineInequalities, Arguments], InequalityForm]

JOINT_PARAMETERS = {
    "combine": Parameter(None, ("union", "product")),
    "split": Parameter(None, ("equal", "sequential", "optimal")),
}
LOG_TRANSFORM_PARAMETERS = {
    "split": Parameter(None, (*JOINT_PARAMETERS["split"].words, "log_transform")),
    "pieces": Parameter(None, numbers=Numbers("a whole number from 1 to 1000", lambda n: 1 <= n <= 1000, whole=True)),
}


def row_method(name: str, make_form: MakeForm, parameters: Mapping[str, Parameter] | None = None) -> Method:
    def lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
        plan = plan_by_rows(name, make_form, constraint, context, arguments)
        if plan.split == "log_transform":
            return [log_transformed(plan, arguments["pieces"] or DEFAULT_PIECES)]
        if arguments.get("pieces"):
            raise NotApplicable("`pieces` belongs to `split = log_transform`")
        return [plan.reformulation()]

    return Method(name, lower, {**JOINT_PARAMETERS, **(parameters or {})})


def plan_by_rows(
    name: str, make_form: MakeForm, constraint: ChanceConstraint, context: Context, arguments: Arguments
) -> Plan:
    every = AffineInequalities.of(constraint, context)
    uncertain = every.slot_counts > 0
    rows = every.take(np.flatnonzero(uncertain))
    factors = independent_groups(rows, arguments["combine"])
    form = make_form(rows, arguments) if len(rows) else MixedForm(rows, [])
    shares = factors.equal_allocation(constraint.risk)
    fixed, split = every.certain[~uncertain], arguments["split"] or "optimal"
    return Plan(name, constraint, fixed, uncertain, form, factors, split, shares, lambda own: make_form(own, arguments))
