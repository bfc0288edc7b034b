"""Writing a program piece by piece, and joining programs that share their first variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.expressions import ABSENT, Affine, Expr, map_leaves
from ccdsl.model.linear import Linear
from ccdsl.program.program import (
    Cones,
    ExponentialCones,
    Indicators,
    NonlinearConstraint,
    OracleConstraint,
    Program,
    SemidefiniteCones,
    Separator,
    SmoothConstraint,
)


class Builder:
    """Collects constraints on `shared` existing variables, which it leaves free, and on new variables."""

    def __init__(self, shared: int) -> None:
        self.width = shared
        self._lower = [np.full(shared, -np.inf)]
        self._upper = [np.full(shared, np.inf)]
        self._integer = [np.zeros(shared, bool)]
        self._inequalities: list[Linear] = []
        self._equalities: list[Linear] = []
        self._cones: list[Cones] = []
        self._exponential_cones: list[ExponentialCones] = []
        self._semidefinite: list[SemidefiniteCones] = []
        self._indicators: list[Indicators] = []
        self._nonlinear: list[NonlinearConstraint] = []
        self._lazy: list[Separator] = []
        self._smooth: list[SmoothConstraint] = []
        self._oracles: list[OracleConstraint] = []
        self._objective = Linear.constant(np.zeros(1))

    @property
    def inequality_count(self) -> int:
        return sum(map(len, self._inequalities))

    @property
    def cone_count(self) -> int:
        return sum(len(batch.heads) for batch in self._cones)

    def variable_ids(
        self, count: int, lower: Floats | float = -np.inf, upper: Floats | float = np.inf, integer: Bools | bool = False
    ) -> Ints:
        self._lower.append(np.full(count, lower, float))
        self._upper.append(np.full(count, upper, float))
        self._integer.append(np.full(count, integer))
        self.width += count
        return np.arange(self.width - count, self.width)

    def variables(self, count: int, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> Linear:
        return Linear.variables(self.variable_ids(count, lower, upper))

    def binaries(self, count: int) -> Ints:
        return self.variable_ids(count, 0.0, 1.0, integer=True)

    def add_to_objective(self, term: Linear) -> None:
        self._objective += term

    def at_most_zero(self, rows: Linear) -> None:
        self._inequalities.append(rows)

    def equal_to_zero(self, rows: Linear) -> None:
        self._equalities.append(rows)

    def norm_at_most(self, tails: Linear, owner: Ints, heads: Linear) -> None:
        """Second-order cones: `heads[i]` is at least the norm of the tails whose owner is i."""
        order = np.argsort(owner, kind="stable")
        self._cones.append(Cones(heads, tails[order], owner[order]))

    def exponential_at_most(self, exponent: Linear, scale: Linear, limit: Linear) -> None:
        """Exponential cones: `scale * exp(exponent / scale) <= limit`."""
        self._exponential_cones.append(ExponentialCones(exponent, scale, limit))

    def semidefinite(self, entries: Linear, size: int) -> None:
        """One symmetric matrix as `size * size` entries in row order, or several end to end."""
        assert len(entries) % (size * size) == 0
        if len(entries):
            self._semidefinite.append(SemidefiniteCones(entries, size))

    def at_most_zero_unless(self, rows: Linear, violation_indicator: Ints) -> None:
        """Indicator constraints: each inequality holds unless its binary variable is 1."""
        self._indicators.append(Indicators(rows, violation_indicator))

    def nonlinear(self, expression: Expr, equality: bool = False) -> None:
        self._nonlinear.append(NonlinearConstraint(expression, equality))

    def lazily(self, separator: Separator) -> None:
        self._lazy.append(separator)

    def smoothly(self, row: SmoothConstraint) -> None:
        self._smooth.append(row)

    def by_oracle(self, constraint: OracleConstraint) -> None:
        self._oracles.append(constraint)

    def include(self, part: Program, shared: int) -> Ints:
        """Adds the constraints of a program whose first `shared` variables are ours. Returns its variables' new ids."""
        new_id = np.concatenate([np.arange(shared), self.width + np.arange(part.width - shared)])
        self._lower.append(part.lower[shared:])
        self._upper.append(part.upper[shared:])
        self._integer.append(part.integer[shared:])
        self.width += part.width - shared

        def moved(rows: Linear) -> Linear:
            return rows.renumbered(new_id)

        def moved_leaf(leaf: Affine) -> Affine:
            return replace(leaf, variable=np.where(leaf.variable == ABSENT, ABSENT, new_id[leaf.variable]))

        def moved_separator(separator: Separator) -> Separator:
            return lambda point: moved(separator(point[new_id]))

        self._lazy += map(moved_separator, part.lazy)
        self._smooth += (replace(row, variables=new_id[row.variables]) for row in part.smooth)
        self._oracles += (replace(one, inputs=new_id[one.inputs], outputs=new_id[one.outputs]) for one in part.oracles)
        self._inequalities.append(moved(part.inequalities))
        self._equalities.append(moved(part.equalities))
        if len(part.cones.heads):
            self._cones.append(Cones(moved(part.cones.heads), moved(part.cones.tails), part.cones.owner))
        if len((cones := part.exponential_cones).limit):
            self.exponential_at_most(moved(cones.exponent), moved(cones.scale), moved(cones.limit))
        for batch in part.semidefinite:
            self.semidefinite(moved(batch.entries), batch.size)
        if len(part.indicators.rows):
            self.at_most_zero_unless(moved(part.indicators.rows), new_id[part.indicators.violation_indicator])
        expressions = [row.expression for row in part.nonlinear]
        if np.any(new_id != np.arange(part.width)):
            expressions = map_leaves(expressions, moved_leaf)
        for expression, row in zip(expressions, part.nonlinear, strict=True):
            self.nonlinear(expression, row.equality)
        return new_id

    def build(self) -> Program:
        cones, exponential, indicators = self._cones, self._exponential_cones, self._indicators
        first_cone = np.cumsum([0, *(len(batch.heads) for batch in cones)])
        no_ints = np.zeros(0, int)
        return Program(
            np.concatenate(self._lower),
            np.concatenate(self._upper),
            np.concatenate(self._integer),
            objective=self._objective,
            inequalities=Linear.stack(self._inequalities),
            equalities=Linear.stack(self._equalities),
            cones=Cones(
                Linear.stack([batch.heads for batch in cones]),
                Linear.stack([batch.tails for batch in cones]),
                np.concatenate([no_ints, *(batch.owner + first_cone[k] for k, batch in enumerate(cones))]),
            ),
            exponential_cones=ExponentialCones(
                Linear.stack([batch.exponent for batch in exponential]),
                Linear.stack([batch.scale for batch in exponential]),
                Linear.stack([batch.limit for batch in exponential]),
            ),
            indicators=Indicators(
                Linear.stack([batch.rows for batch in indicators]),
                np.concatenate([no_ints, *(batch.violation_indicator for batch in indicators)]),
            ),
            nonlinear=tuple(self._nonlinear),
            semidefinite=tuple(self._semidefinite),
            lazy=tuple(self._lazy),
            smooth=tuple(self._smooth),
            oracles=tuple(self._oracles),
        )


def join(base: Program, parts: Sequence[Program], shared: int | None = None) -> Program:
    """`base` with the constraints and objective terms of `parts`, which share its first `shared` variables (or all).

    The variables that the parts add, and their rows of each kind, follow those of `base` in order.
    """
    shared = base.width if shared is None else shared
    builder = Builder(0)
    builder.include(base, 0)
    builder.add_to_objective(base.objective)
    for part in parts:
        new_ids = builder.include(part, shared)
        if part.objective.matrix.nnz:
            builder.add_to_objective(part.objective.renumbered(new_ids))
    return replace(builder.build(), nonlinear_objective=base.nonlinear_objective)
