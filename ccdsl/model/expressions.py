"""The expression graph, for what is not affine. Nodes are immutable, shared, and compared by identity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.affine import ABSENT as ABSENT
from ccdsl.model.affine import Affine as Affine
from ccdsl.model.operators import OPERATORS, Operator, power


@dataclass(frozen=True, eq=False)
class Sum:
    """A weighted sum of expressions."""

    arguments: tuple[Expr, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Power:
    """`base ^ exponent`; a square root has exponent one half."""

    base: Expr
    exponent: float

    @property
    def operator(self) -> Operator:
        return power(self.exponent)

    @property
    def arguments(self) -> tuple[Expr, ...]:
        return (self.base,)


@dataclass(frozen=True, eq=False)
class Apply:
    """An operator of the table, by its name, applied to arguments."""

    function: str
    arguments: tuple[Expr, ...]
    operator: Operator = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "operator", OPERATORS[self.function])


Expr = Affine | Sum | Power | Apply
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Samples:
    """Outcomes of some random variables: a row per sample, a column per id. `ids` ascends."""

    ids: Ints
    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    def columns(self, ids: Ints) -> Floats:
        return self.values[:, np.searchsorted(self.ids, ids)]

    def take(self, chosen: Ints | slice) -> Samples:
        return Samples(self.ids, self.values[chosen])


def constant(value: float) -> Affine:
    return Affine(np.array([ABSENT]), np.array([ABSENT]), np.array([float(value)]))


def variable(number: int) -> Affine:
    return Affine(np.array([ABSENT]), np.array([number]), np.ones(1))


def children(node: Expr) -> tuple[Expr, ...]:
    return () if isinstance(node, Affine) else node.arguments


def pole_argument(node: Expr) -> Expr | None:
    """The argument at whose zero the node is undefined."""
    return None if isinstance(node, (Affine, Sum)) or node.operator.domain.zero else node.arguments[-1]


def with_children(node: Expr, arguments: Sequence[Expr]) -> Expr:
    """The same operation on other arguments."""
    if isinstance(node, Affine):
        return node
    if isinstance(node, Sum):
        return Sum(tuple(arguments), node.weights)
    return Power(arguments[0], node.exponent) if isinstance(node, Power) else Apply(node.function, tuple(arguments))


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every node once, children first. Iterative, because a chain of `let`s can be deep."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    opened: list[Expr] = []
    stack: list[Expr | None] = [*reversed(list(roots))]
    while stack:
        node = stack.pop()
        if node is None:  # the children of the last node that was opened are done
            order.append(opened.pop())
        elif node not in seen:
            seen.add(node)
            if isinstance(node, Affine):
                order.append(node)
            else:
                opened.append(node)
                stack.append(None)
                stack += node.arguments[::-1]
    return order


def fold(roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T]) -> dict[Expr, T]:
    """The result of `visit(node, results of its children)` for every node."""
    results: dict[Expr, T] = {}
    for node in walk(roots):
        results[node] = visit(node, [results[child] for child in children(node)])
    return results


def depth_of(roots: Iterable[Expr]) -> int:
    """The most functions that lie within one another."""

    def visit(node: Expr, below: list[int]) -> int:
        return max(below, default=0) + (not isinstance(node, Affine | Sum))

    return max(fold(roots, visit).values(), default=0)


def map_leaves(roots: Sequence[Expr], change: Callable[[Affine], Expr]) -> list[Expr]:
    """Copies of the expressions with each leaf replaced by `change(leaf)`."""

    def rebuild(node: Expr, arguments: list[Expr]) -> Expr:
        return change(node) if isinstance(node, Affine) else with_children(node, arguments)

    rebuilt = fold(roots, rebuild)
    return [rebuilt[root] for root in roots]


def _used(roots: Iterable[Expr], part: Callable[[Affine], Ints]) -> Ints:
    ids = np.concatenate([[ABSENT], *(part(node) for node in walk(roots) if isinstance(node, Affine))])
    return np.unique(ids)[1:]


def randoms_in(roots: Iterable[Expr]) -> Ints:
    return _used(roots, lambda leaf: leaf.random)


def randoms_of_each(roots: Sequence[Expr]) -> list[Ints]:
    """In one pass, however many nodes the expressions share."""

    def visit(node: Expr, below: list[Ints]) -> Ints:
        if isinstance(node, Affine):
            return np.unique(node.random[node.random != ABSENT])
        return below[0] if len(below) == 1 else np.unique(np.concatenate(below))

    by_node = fold(roots, visit)
    return [by_node[root] for root in roots]


def variables_in(roots: Iterable[Expr]) -> Ints:
    return _used(roots, lambda leaf: leaf.variable)


def values_or_one(point: Floats, ids: Ints) -> Floats:
    """`point[ids]`, with 1 for ABSENT."""
    values = np.ones(len(ids))
    present = ids != ABSENT
    values[present] = point[ids[present]]
    return values


def node_values(roots: Iterable[Expr], point: Floats, samples: Samples | None = None) -> dict[Expr, Floats]:
    """Each node's value: a vector over the samples if it is random, else a scalar. NaN where it is undefined."""

    def value(node: Expr, arguments: list[Any]) -> Any:
        if isinstance(node, Affine):
            weights = node.coefficient * values_or_one(point, node.variable)
            random = node.random != ABSENT
            if not random.any():
                return weights.sum()
            assert samples is not None
            if random.sum() == 1:  # the usual case, and several times as quick without a product of matrices
                values = samples.values[:, np.searchsorted(samples.ids, node.random[random][0])] * weights[random][0]
                return np.add(values, weights[~random].sum(), out=values)
            return samples.columns(node.random[random]) @ weights[random] + weights[~random].sum()
        if isinstance(node, Sum):
            return sum((weight * term for weight, term in zip(node.weights, arguments, strict=True)), np.float64(0))
        return node.operator.value(*arguments)

    with np.errstate(all="ignore"):
        return fold(roots, value)


def evaluate(root: Expr, point: Floats, samples: Samples | None = None) -> Floats:
    return node_values([root], point, samples)[root]
