"""An event's rows with the random numbers filled in: one deterministic copy per draw."""

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ABSENT, Affine, ChanceConstraint, Expr, Linear, Rows, Samples, Sum
from ccdsl.model.expressions import map_leaves, values_or_one
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import write_certain_rows


@dataclass(frozen=True, eq=False)
class Copies:
    """Row `draw * rows + row` is `linear`, plus its entry in `nonlinear` if it has one."""

    linear: Linear
    nonlinear: dict[int, Expr]
    lower: Floats  # of the model's variables, and of the recourse variables' copies
    upper: Floats

    def take(self, chosen: Ints) -> "Copies":
        kept = enumerate(chosen.tolist()) if self.nonlinear else ()
        nonlinear = {new: self.nonlinear[old] for new, old in kept if old in self.nonlinear}
        return replace(self, linear=self.linear[chosen], nonlinear=nonlinear)

    def write(self, builder: Builder, equality: Bools) -> None:
        linear = np.ones(len(equality), bool)
        linear[list(self.nonlinear)] = False
        builder.at_most_zero(self.linear[linear & ~equality])
        builder.equal_to_zero(self.linear[linear & equality])
        for copy in self.nonlinear:
            builder.nonlinear(self.expression(copy), bool(equality[copy]))

    def write_at_most(self, builder: Builder, limits: Linear) -> None:
        replace(self, linear=self.linear - limits).write(builder, np.zeros(len(limits), bool))

    def expression(self, copy: int) -> Expr:
        return Sum((self.linear.leaf(copy), self.nonlinear[copy]), (1.0, 1.0))


def make_copies(builder: Builder, rows: Rows, context: Context, samples: Samples) -> Copies:
    """Recourse variables are chosen after the outcome is seen, so each draw gets new ones."""
    variables, count = context.model.variables, len(samples)
    used = rows.variables()
    recourse = used[variables.recourse[used]]
    own = np.empty((count, len(recourse)), int)
    for integer in (False, True):
        kind = variables.integer[recourse] == integer
        lower, upper = np.tile(variables.lower[recourse[kind]], count), np.tile(variables.upper[recourse[kind]], count)
        own[:, kind] = builder.variable_ids(len(lower), lower, upper, integer).reshape(count, int(kind.sum()))

    def renamed(variable: Ints, draw: slice) -> Ints:
        ids = np.tile(variable, (len(own[draw]), 1))
        waits = np.isin(variable, recourse)
        ids[:, waits] = own[draw][:, np.searchsorted(recourse, variable[waits])]
        return ids

    def position(random: Ints) -> Ints:
        return np.where(random == ABSENT, ABSENT, np.searchsorted(samples.ids, random))

    coefficients = np.tile(rows.coefficient, (count, 1))
    uncertain = rows.random != ABSENT
    coefficients[:, uncertain] *= samples.columns(rows.random[uncertain])
    row = np.arange(count)[:, None] * len(rows) + rows.row
    linear = Linear.from_terms(
        count * len(rows), row.ravel(), renamed(rows.variable, slice(None)).ravel(), coefficients.ravel()
    )

    nonlinear: dict[int, Expr] = {}
    for draw in range(count if rows.nonlinear else 0):

        def filled(leaf: Affine, draw: int = draw) -> Affine:
            coefficient = leaf.coefficient * values_or_one(samples.values[draw], position(leaf.random))
            variable = renamed(leaf.variable, slice(draw, draw + 1))[0] if len(recourse) else leaf.variable
            return Affine(np.full(len(coefficient), ABSENT), variable, coefficient)

        expressions = map_leaves(list(rows.nonlinear.values()), filled)
        nonlinear.update(zip((draw * len(rows) + row for row in rows.nonlinear), expressions, strict=True))
    origin = np.zeros(builder.width, int)
    origin[: context.width], origin[own] = np.arange(context.width), recourse
    lower = np.where(variables.recourse, variables.lower, context.lower)
    upper = np.where(variables.recourse, variables.upper, context.upper)
    return Copies(linear, nonlinear, lower[origin], upper[origin])


def write_every_copy(builder: Builder, constraint: ChanceConstraint, context: Context, samples: Samples) -> None:
    """Demand the event on every draw."""
    make_copies(builder, constraint.rows, context, samples).write(builder, np.tile(constraint.equality, len(samples)))


def has_recourse(constraint: ChanceConstraint, context: Context) -> bool:
    return bool(constraint.rows_with_recourse(context.model.variables).any())


def write_sure_rows(builder: Builder, constraint: ChanceConstraint, context: Context) -> None:
    """The rows that are the same on every outcome must simply hold."""
    varies = constraint.rows_with_randomness() | constraint.rows_with_recourse(context.model.variables)
    write_certain_rows(builder, constraint.rows, constraint.equality, ~varies)


def random_copies(builder: Builder, constraint: ChanceConstraint, context: Context, samples: Samples) -> Copies:
    """The copies of the rows that have random numbers. Those that only bind the recourse variables are written.

    That loses nothing: if the event holds on any outcome, its recourse satisfies them on every other.
    """
    uncertain = constraint.rows_with_randomness()
    varies = np.flatnonzero(uncertain | constraint.rows_with_recourse(context.model.variables))
    copies = make_copies(builder, constraint.rows.take(varies), context, samples)
    sure = np.tile(~uncertain[varies], len(samples))
    copies.take(np.flatnonzero(sure)).write(builder, np.tile(constraint.equality[varies], len(samples))[sure])
    return copies.take(np.flatnonzero(~sure))
