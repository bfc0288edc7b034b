"""Two simpler models that a stochastic one is measured against: with each mean for certain, and with foresight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.model.distributions.empirical import Empirical
from ccdsl.model.expressions import ABSENT, Expr, Sum, variables_in
from ccdsl.model.logic import rows_of
from ccdsl.model.model import ChanceConstraint, Model, OrdinaryConstraint, Statistic
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.rows import Rows
from ccdsl.model.statistics import statistic_flags
from ccdsl.model.two_stage.costs import part_with


def at_the_mean(model: Model) -> Model | None:
    """The expected value problem. None if a random variable has no mean."""
    means = [source.distribution.mean() for source in model.randomness.sources]
    if not all(np.isfinite(mean).all() for mean in means):
        return None
    pairs = zip(model.randomness.sources, means, strict=True)
    sources = tuple(replace(source, distribution=Empirical(mean[None], np.ones(1))) for source, mean in pairs)
    chances = tuple(replace(one, method=None) for one in model.chances)
    randomness, options = replace(model.randomness, sources=sources), replace(model.options, method=None)
    return replace(model, randomness=randomness, chances=chances, options=options)


def with_foresight(model: Model) -> Model | None:
    """The wait-and-see problem: every variable is a recourse variable, and every requirement holds in each outcome.

    None unless all its statistics are means, which stand as terms of the objective and the constraints.
    """
    objective, flags, variables = model.objective, statistic_flags(model), model.variables
    if objective is None or objective.event or any(one.kind != "mean" for one in model.statistics):
        return None
    statements = [objective.value, *(one.rows for one in model.constraints)]
    others = [*(one.rows for one in model.chances), *(one.argument for one in model.statistics)]
    is_curved = flags[variables_in(root for rows in statements for root in rows.nonlinear.values())].any()
    if is_curved or any(rows.have_variables(flags).any() for rows in others):
        return None
    if not can_be_sampled(model.randomness, np.arange(model.randomness.count)) or not variables.declared:
        return None
    count, sign = variables.declared, 1 if objective.sense == "minimize" else -1
    total = Statistic(
        "mean", count, _opened(model, objective.value), "the objective with foresight", objective.span, sign
    )
    declared = replace(
        variables,
        lower=variables.lower[:count],
        upper=variables.upper[:count],
        integer=variables.integer[:count],
        recourse=np.ones(count, bool),
        statistic_names=(total.name,),
    )
    constraints = [replace(one, rows=_opened(model, one.rows), measured=None) for one in model.constraints]
    required = (
        one.only_rows(np.flatnonzero(one.rows.have_variables(~flags)))
        for one in (*constraints, *model.second_stage, *map(_for_certain, model.chances))
    )
    return replace(
        model,
        variables=declared.extended(np.array([-np.inf]), np.array([np.inf])),
        objective=replace(
            objective, value=Rows(1, np.zeros(1, int), np.array([ABSENT]), np.array([count]), np.ones(1))
        ),
        constraints=(),
        chances=(),
        statistics=(total,),
        second_stage=tuple(one for one in required if len(one.rows)),
        is_two_stage=True,
        determined=None,
    )


def _opened(model: Model, rows: Rows) -> Rows:
    """With each mean replaced by its argument."""
    flags, arguments = statistic_flags(model), {one.variable: one.argument.expression(0) for one in model.statistics}
    if not rows.have_variables(flags).any():
        return rows
    roots = list[Expr]()
    for row in (rows.take(np.array([at])) for at in range(len(rows))):
        means, rest = part_with(row, flags), part_with(row, flags, holds=False)
        parts = (rest.expression(0), *(arguments[number] for number in means.variable.tolist()))
        roots.append(Sum(parts, (1.0, *means.coefficient.tolist())))
    return rows_of(roots)


def _for_certain(constraint: ChanceConstraint) -> OrdinaryConstraint:
    no = np.zeros(len(constraint.rows), bool)
    return OrdinaryConstraint(
        constraint.name, constraint.index, constraint.rows, constraint.owner, constraint.equality, no, constraint.span
    )
