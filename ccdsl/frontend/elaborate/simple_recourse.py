"""Simple recourse: one continuous variable between limits, which every use wants high, or every use wants low.

It is then the least of its upper limits, or the greatest of its lower ones, and its statistics have exact forms.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ccdsl.frontend.elaborate.values import only_terms
from ccdsl.model import ABSENT, Affine, Apply, ChanceConstraint, Expr, Model, OrdinaryConstraint, Rows, Sum
from ccdsl.model.expressions import constant
from ccdsl.model.logic import rows_of
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.two_stage import Block, blocks_of, stacked


def without_simple_recourse(model: Model) -> Model:
    """The same object if it has none. A finite distribution is left to the extensive form."""
    blocks = [block for block in blocks_of(model) if len(block.variables) == 1 and not block.is_listed]
    if not blocks:
        return model
    box = Box.of(model.variables, model.randomness).with_derived(model.randomness)
    limits: dict[int, tuple[Expr, ...]] = {}
    values, demands, gone = dict[int, Expr](), list[OrdinaryConstraint](), np.zeros(len(model.variables), bool)
    for block in blocks:
        if block.is_linear and not block.is_integer and (solved := _solved(model, block, box)):
            number, (function, ends, needs) = int(block.variables[0]), solved
            values[number] = ends[0] if len(ends) == 1 else Apply(function, ends)
            limits[number], gone[number] = ends, True
            demands += needs
    if not values:
        return model
    left = (one.only_rows(np.flatnonzero(~one.rows.have_variables(gone))) for one in model.second_stage)
    replaced = partial(_replaced, values=values)
    return replace(
        model,
        constraints=(*model.constraints, *demands),
        second_stage=tuple(one for one in left if len(one.rows)),
        chances=tuple(_at_each_limit(one, limits, box) for one in model.chances),
        statistics=tuple(
            replace(one, argument=rows, event=one.event and replace(one.event, rows=rows))
            for one in model.statistics
            for rows in [replaced(one.argument)]
        ),
        determined=None,
    )


def _at_each_limit(constraint: ChanceConstraint, limits: dict[int, tuple[Expr, ...]], box: Box) -> ChanceConstraint:
    """An inequality holds at the tightest limit of a variable if it holds at each, and so it stays linear."""
    for number in np.intersect1d(constraint.rows.variable, list(limits)).tolist():
        rows, parts = constraint.rows, list[tuple[int, Rows]]()
        for at, row in ((at, rows.take(np.array([at]))) for at in range(len(rows))):
            if number not in row.variable:
                parts.append((at, row))
                continue
            variants = [_replaced(row, {number: limit}) for limit in limits[number]]
            needed = [one for one in variants if constraint.strict[at] or not box.range_of(one.expression(0))[1] <= 0]
            parts += [(at, one) for one in needed or variants[:1]]
        constraint = replace(
            constraint.only_rows(np.array([at for at, _ in parts])), rows=stacked([row for _, row in parts])
        )
    return constraint


def _solved(model: Model, block: Block, box: Box) -> tuple[str, tuple[Expr, ...], list[OrdinaryConstraint]] | None:
    """`min` or `max`, the limits that it applies to, and what the first stage must do to keep any from crossing."""
    number, rows = int(block.variables[0]), block.rows
    is_own = rows.variable == number
    if block.equality.any() or (rows.random[is_own] != ABSENT).any() or not (sign := _direction(model, block, box)):
        return None
    limits: dict[int, list[tuple[Expr, int]]] = {1: [], -1: []}  # the upper and the lower, each with its row
    for row, slope in zip(rows.row[is_own].tolist(), rows.coefficient[is_own].tolist(), strict=True):
        rest = _replaced(rows.take(np.array([row])), {number: constant(0.0)}).expression(0)
        limits[1 if slope > 0 else -1].append((rows_of([Sum((rest,), (-1 / slope,))]).expression(0), row))
    for side, bound in ((1, model.variables.upper[number]), (-1, model.variables.lower[number])):
        limits[side] += [(constant(bound), ABSENT)] if np.isfinite(bound) else []
    if not limits[sign]:
        return None
    demands = list[OrdinaryConstraint]()
    for (low, low_row), (high, high_row) in product(limits[-1], limits[1]):
        crossing = rows_of([Sum((low, high), (1.0, -1.0))])
        if box.range_of(crossing.expression(0))[1] <= 0:
            continue
        if crossing.have_randomness().any():
            return None
        constraint, row = block.origin[max(low_row, high_row)]
        name = f"room for {model.variables.name(number)}" + f" ({len(demands) + 1})" * bool(demands)
        lone = constraint.only_rows(np.array([row]))
        demands.append(replace(lone, name=name, rows=crossing, index=lone.index.scalar(), owner=np.zeros(1, int)))
    return "min" if sign > 0 else "max", tuple(limit for limit, _ in limits[sign]), demands


def _direction(model: Model, block: Block, box: Box) -> int:
    """1 if every use wants the variable high, -1 if low, and else 0."""
    if block.cost is not None:
        wanted_low = [(block.cost.value, 1)]
    elif any(one.kind in ("variance", "stdev") or not one.side for one in block.statistics):
        return 0
    else:
        wanted_low = [(one.argument, -one.side if one.event else one.side) for one in block.statistics]
        wanted_low += [(one.rows, 1) for one in block.chances]
    events = [*block.chances, *(one.event for one in block.statistics if one.event)]
    if any(one.equality.any() for one in events):
        return 0
    ends = list[float]()
    for rows, side in wanted_low:
        for row in np.unique(rows.row[is_own := rows.variable == block.variables[0]]):
            terms = is_own & (rows.row == row)
            slope = Affine(rows.random[terms], np.full(terms.sum(), ABSENT), side * rows.coefficient[terms])
            ends += box.range_of(slope)
    return 0 if not ends else 1 if max(ends) <= 0 else -1 if min(ends) >= 0 else 0


def _replaced(rows: Rows, values: dict[int, Expr]) -> Rows:
    """The variables stand in terms only."""
    is_gone = np.isin(rows.variable, list(values))
    if not is_gone.any():
        return rows
    kept = replace(only_terms(rows, ~is_gone), nonlinear={})
    parts = [{kept.expression(row): 1.0} for row in range(len(rows))]
    for row, root in rows.nonlinear.items():
        parts[row][root] = 1.0
    for row, number in dict.fromkeys(zip(rows.row[is_gone].tolist(), rows.variable[is_gone].tolist(), strict=True)):
        terms, value = (rows.row == row) & (rows.variable == number), values[number]
        if (rows.random[terms] == ABSENT).all():
            parts[row][value] = float(rows.coefficient[terms].sum())
        else:
            slope = Affine(rows.random[terms], np.full(terms.sum(), ABSENT), rows.coefficient[terms])
            parts[row][Apply("product", (slope, value))] = 1.0
    return rows_of([Sum(tuple(part), tuple(part.values())) for part in parts])
