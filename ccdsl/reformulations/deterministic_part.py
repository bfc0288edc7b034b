"""The part of a model that is deterministic already: variables, objective and ordinary constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Bools
from ccdsl.model import Model, Rows, Sum
from ccdsl.program import Builder, Program


def objective_sign(model: Model) -> float:
    """What the objective is multiplied by to be minimised."""
    return -1.0 if model.objective and model.objective.sense == "maximize" else 1.0


def write_deterministic(builder: Builder, rows: Rows, equality: Bools, kept: Bools) -> None:
    """Write the rows marked in `kept`, which must be free of random variables."""
    linear, affine = rows.certain_part(), kept.copy()
    affine[list(rows.nonlinear)] = False
    builder.at_most_zero(linear[affine & ~equality])
    builder.equal_to_zero(linear[affine & equality])
    for row in rows.nonlinear:
        if kept[row]:
            builder.nonlinear(rows.expression(row), bool(equality[row]))


def ordinary_program(model: Model, kept: Sequence[Bools] | None = None) -> Program:
    """The model without its chance constraints. `kept` selects entries of each constraint; by default all."""
    variables = model.variables
    builder = Builder(len(variables))
    for position, constraint in enumerate(model.constraints):
        chosen = np.ones(len(constraint.rows), bool) if kept is None else kept[position][constraint.owner]
        write_deterministic(builder, constraint.rows, constraint.equality, chosen)
    # A recourse variable is copied for each scenario, so the original is fixed at zero.
    program = replace(
        builder.build(),
        lower=np.where(variables.recourse, 0.0, variables.lower),
        upper=np.where(variables.recourse, 0.0, variables.upper),
        integer=variables.integer & ~variables.recourse,
    )
    if model.objective is None:
        return program
    value, sign = model.objective.value, objective_sign(model)
    nonlinear = Sum((value.nonlinear[0],), (sign,)) if value.nonlinear else None
    return replace(program, objective=value.certain_part() * sign, nonlinear_objective=nonlinear)
