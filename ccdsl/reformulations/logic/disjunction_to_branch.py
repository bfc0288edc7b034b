"""Chooses one branch of a disjunction for all outcomes, so that a method for conjunctions applies.

Source: P(f(g_1(x, xi) <= 0, ..., g_n(x, xi) <= 0)) >= 1 - risk, for a formula f of `and`, `or` and "at least k".
Target: the method's own form of P(g_i(x, xi) <= s_i) >= 1 - risk / m for each i, where m is the most random
    inequalities that a branch has, and binary variables that require s_i <= 0 on some branch of f.
Assumptions: those of the method, for every inequality.
Guarantee: safe if the method is, by Bonferroni's inequality on the branch. It ignores that the other branches may hold
    where the chosen one fails.
Reference: Blackmore, Ono and Williams (2011).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.model.expressions import variables_in
from ccdsl.model.formulas import cheapest_branch
from ccdsl.model.logic import LogicalEvent
from ccdsl.program import Builder, Program
from ccdsl.program.disjunctions import FormulaWriter
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.row_terms import with_terms_added

Reformulate = Callable[[ChanceConstraint, Context], Sequence[Reformulation]]

_REASON = (
    "A branch is a set of inequalities that together make the event true. If one branch reaches the level, so does "
    "the event. Binary variables choose the branch, with the method's form of each inequality g_i at an equal part of "
    "the risk. The method is then applied to that branch as a joint constraint, and the result names the branch."
)


def longest_branches(logic: LogicalEvent) -> Floats:
    """For each entry, the most random inequalities that a branch has; at least 1."""
    costs = -1.0 * logic.comparisons.rows_with_randomness()
    return np.array([max(-cheapest_branch(formula, costs)[0], 1.0) for formula in logic.formulas])


def chosen_branch(logic: LogicalEvent, context: Context, solution: Floats) -> tuple[int, ...]:
    """From a solution of `branch_selection`, whose first variables are the slacks."""
    slacks = solution[context.width :][: len(logic.comparisons.rows)]
    return tuple(leaf for formula in logic.formulas for leaf in cheapest_branch(formula, slacks)[1])


def with_slacks(logic: LogicalEvent, context: Context, risks: Floats) -> tuple[ChanceConstraint, Context]:
    """Each comparison as an entry of its own, at its own risk, which a new variable may relax."""
    alone, variables = logic.one_by_one(), context.model.variables
    count = len(alone)
    rows = with_terms_added(alone.rows, np.full(count, -1.0), context.width + np.arange(count))
    relaxed = replace(alone, rows=rows, risk=risks, level=1 - risks)

    def extended(values: Floats, value: float) -> Floats:
        return np.append(values, np.full(count, value))

    no = np.zeros(count, bool)
    widened = replace(
        variables,
        lower=extended(variables.lower, 0.0),
        upper=extended(variables.upper, np.inf),
        integer=np.append(variables.integer, no),
        recourse=np.append(variables.recourse, no),
    )
    model = replace(context.model, variables=widened)
    return relaxed, replace(
        context, model=model, lower=extended(context.lower, 0.0), upper=extended(context.upper, np.inf)
    )


def _greatest_slacks(programs: Sequence[Program], context: Context, count: int) -> Floats:
    """The most that each slack needs to be, where it enters linear constraints alone. That allows a big-M."""
    most = np.full(count, -np.inf)
    for program in programs:
        lower, upper = (np.append(ends, np.zeros(count)) for ends in (context.lower, context.upper))
        box = np.append(lower, program.lower[len(lower) :]), np.append(upper, program.upper[len(lower) :])
        row, variable, coefficient = program.inequalities.terms()
        is_slack = (variable >= context.width) & (variable < len(lower)) & (coefficient < 0)
        needed = program.inequalities.bounds(*box)[1][row[is_slack]] / -coefficient[is_slack]
        np.fmax.at(most, variable[is_slack] - context.width, needed)
        elsewhere = np.append(program.cones.heads.terms()[1], variables_in(program.expressions)) - context.width
        most[elsewhere[(elsewhere >= 0) & (elsewhere < count)]] = np.inf
    return np.where(most == -np.inf, np.inf, np.maximum(most, 0.0))


def write_selection(builder: Builder, logic: LogicalEvent, context: Context, programs: Sequence[Program]) -> None:
    """The programs are over the variables of `with_slacks`. On some branch of each entry, the slacks must be zero."""
    count = len(logic.comparisons.rows)
    slacks = builder.variable_ids(count, 0.0, _greatest_slacks(programs, context, count))
    for program in programs:
        builder.include(program, context.width + count)
    writer = FormulaWriter(builder)
    for formula in logic.formulas:
        writer.require(formula)
    writer.finish(Linear.variables(slacks))


def branch_selection(
    constraint: ChanceConstraint, context: Context, method: str, reformulate: Reformulate, risks: Floats
) -> Reformulation:
    """`reformulate` is the method for individual constraints, and `risks` what an inequality of each entry may take."""
    logic = LogicalEvent.of(constraint)
    try:
        parts = reformulate(*with_slacks(logic, context, risks[logic.comparisons.owner]))
    except NotApplicable as refusal:
        entries = None if refusal.entries is None else np.unique(logic.comparisons.owner[refusal.entries])
        raise NotApplicable(refusal.reason, entries, refusal.hint) from None

    def write(builder: Builder) -> None:
        write_selection(builder, logic, context, [part.program for part in parts])

    def derive(entry: int) -> Derivation:
        most = Fact("m", float(longest_branches(logic)[entry]), "the most random inequalities that a branch has")
        alone = branch_selection(constraint.take(np.array([entry])), context, method, reformulate, risks[[entry]])
        return Derivation(_REASON, "P(g_i(x, xi) <= 0) >= 1 - risk / m for all i in branch", (most,), alone.write)

    is_safe = all(part.guarantee.is_restriction for part in parts)
    is_safe &= bool(np.all(risks <= constraint.risk / longest_branches(logic)))
    guarantee = Guarantee.of("safe" if is_safe else "none", constraint, is_local=True)
    summary = "one branch of the event must reach the level, and binary variables choose it"
    return Reformulation(constraint, context, method, guarantee, summary, write, derive)
