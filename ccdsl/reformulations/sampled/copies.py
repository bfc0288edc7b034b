"""Deterministic copies of an event's constraints, one for each scenario: all at once, or as they are violated."""

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ABSENT, Affine, ChanceConstraint, Expr, Linear, Rows, Samples, Sum
from ccdsl.model.expressions import fold, with_children
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import write_deterministic

_WRITTEN_AT_ONCE = 20_000  # terms; up to so many, writing every copy is faster than solving again
_FIRST_SAMPLES = 50  # enough, as a rule, to keep the first solve bounded
_CHUNK = 2**17  # samples evaluated at a time, to limit memory


@dataclass(frozen=True, eq=False)
class Copies:
    """Copy `scenario * len(rows) + row` is `linear`, plus its entry in `nonlinear` if it has one."""

    linear: Linear
    nonlinear: dict[int, Expr]
    lower: Floats  # bounds on the model's variables and on the copies of the recourse variables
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
    """Substitute each scenario into the rows. Each gets new recourse variables, which are chosen after it is seen."""
    variables, count = context.model.variables, len(samples)
    used = rows.variables()
    recourse = used[variables.recourse[used]]
    recourse_ids = np.empty((count, len(recourse)), int)
    for integer in (False, True):
        kind = variables.integer[recourse] == integer
        lower, upper = np.tile(variables.lower[recourse[kind]], count), np.tile(variables.upper[recourse[kind]], count)
        recourse_ids[:, kind] = builder.variable_ids(len(lower), lower, upper, integer).reshape(count, int(kind.sum()))
    origin = np.zeros(builder.width, int)
    origin[: context.width], origin[recourse_ids] = np.arange(context.width), recourse
    lower = np.where(variables.recourse, variables.lower, context.lower)
    upper = np.where(variables.recourse, variables.upper, context.upper)
    return replace(substituted(rows, samples, recourse, recourse_ids), lower=lower[origin], upper=upper[origin])


def substituted(rows: Rows, samples: Samples, recourse: Ints, recourse_ids: Ints) -> Copies:
    """The copies, given those of the recourse variables with a row for each scenario. They have no bounds."""
    count = len(samples)

    def in_each_scenario(terms: Rows | Affine) -> tuple[Ints, Floats]:
        """The variables and the coefficients of some terms, with a row for each scenario."""
        ids, coefficients = np.tile(terms.variable, (count, 1)), np.tile(terms.coefficient, (count, 1))
        if len(recourse):
            is_recourse = np.isin(terms.variable, recourse)
            ids[:, is_recourse] = recourse_ids[:, np.searchsorted(recourse, terms.variable[is_recourse])]
        uncertain = terms.random != ABSENT
        coefficients[:, uncertain] *= samples.columns(terms.random[uncertain])
        return ids, coefficients

    def copied(node: Expr, arguments: list[list[Expr]]) -> list[Expr]:
        if not isinstance(node, Affine):
            return [with_children(node, parts) for parts in zip(*arguments, strict=True)]
        absent = np.full(len(node.random), ABSENT)
        return [Affine(absent, ids, coefficients) for ids, coefficients in zip(*in_each_scenario(node), strict=True)]

    copy = np.arange(count)[:, None] * len(rows) + rows.row
    ids, coefficients = in_each_scenario(rows)
    linear = Linear.from_terms(count * len(rows), copy.ravel(), ids.ravel(), coefficients.ravel())
    by_node = fold(rows.nonlinear.values(), copied)
    nonlinear = {
        scenario * len(rows) + row: by_node[root][scenario]
        for scenario in range(count if rows.nonlinear else 0)
        for row, root in rows.nonlinear.items()
    }
    return Copies(linear, nonlinear, np.zeros(0), np.zeros(0))


def write_every_copy(builder: Builder, constraint: ChanceConstraint, context: Context, samples: Samples) -> None:
    """Require the event to hold in every scenario."""
    make_copies(builder, constraint.rows, context, samples).write(builder, np.tile(constraint.equality, len(samples)))


def has_recourse(constraint: ChanceConstraint, context: Context) -> bool:
    return bool(constraint.rows_with_recourse(context.model.variables).any())


def affine_rows(constraint: ChanceConstraint, context: Context) -> Bools:
    """Per row of the event: whether it is linear and has no recourse variable."""
    affine = ~constraint.rows_with_recourse(context.model.variables)
    affine[list(constraint.rows.nonlinear)] = False
    return affine


def write_deterministic_part(builder: Builder, constraint: ChanceConstraint, context: Context) -> None:
    """Write the event's constraints that have neither random nor recourse variables."""
    varies = constraint.rows_with_randomness() | constraint.rows_with_recourse(context.model.variables)
    write_deterministic(builder, constraint.rows, constraint.equality, ~varies)


def random_copies(builder: Builder, constraint: ChanceConstraint, context: Context, samples: Samples) -> Copies:
    """Return the copies of the random inequalities, and write those that only restrict the recourse variables.

    That loses nothing: if the event holds in any scenario, its recourse satisfies them in every other.
    """
    uncertain = constraint.rows_with_randomness()
    varies = np.flatnonzero(uncertain | constraint.rows_with_recourse(context.model.variables))
    copies = make_copies(builder, constraint.rows.take(varies), context, samples)
    deterministic = np.tile(~uncertain[varies], len(samples))
    equality = np.tile(constraint.equality[varies], len(samples))
    copies.take(np.flatnonzero(deterministic)).write(builder, equality[deterministic])
    return copies.take(np.flatnonzero(~deterministic))


def worst_samples(rows: Rows, point: Floats, samples: Samples, count: int, among: Bools | None = None) -> Ints:
    """For each inequality, up to `count` samples that violate it most. An undefined value is the worst."""
    worst = []
    for first in range(0, len(samples), _CHUNK):
        part = slice(first, first + _CHUNK)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(rows.evaluate(point, samples.take(part)), nan=np.inf)
        if among is not None:
            values[~among[part]] = 0.0
        quota = max(count * len(values) // len(samples), 1)
        top = np.argpartition(-values, min(quota, len(values)) - 1, axis=0)[:quota]
        worst.append(first + top[np.take_along_axis(values, top, axis=0) > 0])
    return np.unique(np.concatenate(worst))


def write_lazily(builder: Builder, rows: Rows, context: Context, samples: Samples, among: Bools | None = None) -> None:
    """Require linear inequalities without recourse in all the samples, or those marked, by constraint generation."""
    chosen = np.arange(len(samples)) if among is None else np.flatnonzero(among)
    batch = max(2 * len(rows.variables()) // max(len(rows), 1), 5)

    def copies(which: Ints) -> Linear:
        return make_copies(Builder(context.width), rows, context, samples.take(which)).linear

    def separate(point: Floats) -> Linear:
        written = copies(worst_samples(rows, point, samples, batch, among))
        return written[written(point) > 0]

    if len(chosen) * len(rows.coefficient) <= _WRITTEN_AT_ONCE:
        builder.at_most_zero(copies(chosen))
    else:
        builder.at_most_zero(copies(chosen[:_FIRST_SAMPLES]))
        builder.lazily(separate)
