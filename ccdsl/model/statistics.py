"""Questions about the statistics of a model: what they hold, and which side of each one hurts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.expressions import ABSENT, Affine, Apply, Expr, Power, Sum, children, walk, with_children
from ccdsl.model.model import Model, Statistic
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.randomness import DERIVED, Randomness
from ccdsl.model.rows import Rows

RISES, FALLS = 1, 2  # bits: the model may be hurt as a quantity rises, or as it falls
_EITHER = RISES | FALLS
_SIDES = {RISES: 1, FALLS: -1}


def statistic_flags(model: Model) -> Bools:
    """Which variables stand for statistics."""
    flags = np.zeros(len(model.variables), bool)
    flags[[statistic.variable for statistic in model.statistics]] = True
    return flags


def holds_statistics(model: Model) -> bool:
    """Also if they are all means that were worked out as the model was read."""
    return bool(model.statistics or model.is_two_stage or any(one.measured is not None for one in model.constraints))


def without_statistics(model: Model) -> Model:
    """A relaxation with no objective, in which the variable of each statistic is free within its range."""
    constraints = tuple(replace(one, measured=None) for one in model.constraints)
    return replace(model, objective=None, constraints=constraints, statistics=(), second_stage=(), is_two_stage=False)


def has_recourse(model: Model, statistic: Statistic) -> bool:
    """Whether it holds a recourse variable that is free to choose."""
    return bool(statistic.argument.have_variables(model.variables.recourse).any())


def written_out(randomness: Randomness, root: Expr) -> Expr:
    """The expression with each derived random variable replaced by its own expression."""
    known: dict[Expr, Expr] = {}

    def rewritten(node: Expr) -> Expr:
        if not isinstance(node, Affine):
            return with_children(node, [known[child] for child in node.arguments])
        is_derived = (node.random != ABSENT) & (randomness.source_of[node.random] == DERIVED)
        if not is_derived.any():
            return node
        parts: list[Expr] = [
            Affine(node.random[~is_derived], node.variable[~is_derived], node.coefficient[~is_derived])
        ]
        for term in np.flatnonzero(is_derived):
            part = known[randomness.derived[node.random[term]].expression]
            factor = Affine(np.array([ABSENT]), node.variable[[term]], np.ones(1))
            parts.append(part if node.variable[term] == ABSENT else Apply("product", (factor, part)))
        return Sum(tuple(parts), (1.0, *node.coefficient[is_derived].tolist()))

    leaves = [node.random for node in walk([root]) if isinstance(node, Affine)]
    ids = np.concatenate(leaves)
    derived = [
        randomness.derived[k].expression for k in randomness.closure(ids[ids != ABSENT]) if k in randomness.derived
    ]
    if not derived:
        return root
    for node in walk([*derived, root]):
        known[node] = rewritten(node)
    return known[root]


def with_sides(model: Model) -> Model:
    """Finds the `side` of each statistic, by the monotonicity of every path from a constraint or the objective."""
    box, harm = (
        Box.of(model.variables, model.randomness).with_derived(model.randomness),
        np.zeros(len(model.variables), int),
    )
    flags = statistic_flags(model)

    def spread(rows: Rows, bits: Ints) -> None:
        for row in np.flatnonzero(rows.have_variables(flags) & (bits != 0)).tolist():
            for leaf, leaf_bits in _leaves(rows.expression(row), int(bits[row]), box):
                signs = _signs(box.randoms[:2, leaf.random]) * np.sign(leaf.coefficient)
                for variable, sign in zip(leaf.variable.tolist(), signs.tolist(), strict=True):
                    if variable != ABSENT and flags[variable]:
                        harm[variable] |= _through(leaf_bits, sign)

    for constraint in (*model.constraints, *model.second_stage):
        spread(constraint.rows, np.where(constraint.equality, _EITHER, RISES))
    maximised = model.objective.event if model.objective else None
    for event in (*model.chances, *([maximised] if maximised else [])):
        spread(event.rows, np.where(event.equality, _EITHER, RISES))
    if model.objective:
        spread(model.objective.value, np.array([RISES if model.objective.sense == "minimize" else FALLS]))
    for statistic in reversed(model.statistics):
        slope = {"variance": 0, "stdev": 0, "probability": -1}.get(statistic.kind, 1)
        bits = np.full(len(statistic.argument), _through(int(harm[statistic.variable]), slope))
        spread(
            statistic.argument, bits if statistic.event is None else np.where(statistic.event.equality, _EITHER, bits)
        )
    sides = (replace(one, side=_SIDES.get(int(harm[one.variable]) or RISES, 0)) for one in model.statistics)
    return replace(model, statistics=tuple(sides))


def _through(bits: int, slope: float) -> int:
    """The harm of an argument, from that of a function whose slope in it has this sign; 0 stands for either."""
    if not bits or slope > 0:
        return bits
    return _EITHER if slope == 0 or bits == _EITHER else _EITHER - bits


def _signs(ranges: Floats) -> Floats:
    return np.where(ranges[0] >= 0, 1.0, np.where(ranges[1] <= 0, -1.0, 0.0))


def _leaves(root: Expr, bits: int, box: Box) -> Iterator[tuple[Affine, int]]:
    harm = {root: bits}
    for node in reversed(walk([root])):
        if isinstance(node, Affine):
            yield node, harm[node]
        for child, slope in zip(children(node), _slope_signs(node, box), strict=True):
            harm[child] = harm.get(child, 0) | _through(harm[node], slope)


def _slope_signs(node: Expr, box: Box) -> Sequence[float]:
    def sign(part: Expr) -> float:
        return float(_signs(np.array(box.range_of(part))))

    match node:
        case Affine():
            return ()
        case Sum():
            return node.weights
        case Power():
            # A power that is not whole is defined only where its base is not negative.
            is_rising = node.exponent % 1 != 0 or (node.exponent > 0 and node.exponent % 2 == 1)
            of_base = 1.0 if is_rising else sign(node.base) ** (1 if node.exponent % 2 == 0 else 2)
            return [node.exponent * of_base]
        case Apply(function="product"):
            return [sign(part) for part in node.arguments[::-1]]
        case Apply(function="divide"):
            top, bottom = map(sign, node.arguments)
            return [bottom, -top * abs(bottom)]
        case Apply(function="abs" | "norm"):
            return [sign(part) for part in node.arguments]
    return [node.operator.monotonicity] * len(node.arguments)
