"""An expression at a fixed point: a function of random variables alone, in which equal parts are one object."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ABSENT, Affine, Expr, Randomness, Sum
from ccdsl.model.expressions import values_or_one, walk
from ccdsl.model.operators import Operator
from ccdsl.model.parametric.quantile import Quantile
from ccdsl.verify.statistics.catalogue import Catalogue

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Call:
    """A nonlinear function of forms, of which one at least is random."""

    operator: Operator
    arguments: tuple[Form, ...]
    blocks: frozenset[int]

    @property
    def exponent(self) -> float:
        """Of a power; NaN for any other function."""
        return getattr(self.operator, "exponent", math.nan)


@dataclass(frozen=True, eq=False)
class Form:
    """A constant, plus weighted random variables, plus weighted calls."""

    constant: float
    linear: dict[int, float]
    calls: dict[Call, float]
    blocks: frozenset[int]  # the independent blocks of random variables that it depends on
    serial: int  # higher than that of any form within it

    def __len__(self) -> int:
        return len(self.linear) + len(self.calls)

    @cached_property
    def within(self) -> list[Form]:
        """Itself and all the arguments in it, inner ones first."""
        seen, pending = {self}, [self]
        while pending:
            fresh = {argument for call in pending.pop().calls for argument in call.arguments} - seen
            seen |= fresh
            pending += fresh
        return sorted(seen, key=lambda form: form.serial)

    @cached_property
    def ids(self) -> list[int]:
        return sorted({number for form in self.within for number in form.linear})


def independent_groups(items: Iterable[T], blocks_of: Callable[[T], Iterable[int]]) -> list[list[T]]:
    """The finest groups such that no two share a block."""
    leader: dict[int, int] = {}

    def root(block: int) -> int:
        while (above := leader.setdefault(block, block)) != block:
            leader[block] = leader[above]
            block = leader[above]
        return block

    firsts = []
    for item in items:
        first, *others = blocks_of(item)
        for other in others:
            leader[root(other)] = root(first)
        firsts.append((item, first))
    groups: dict[int, list[T]] = {}
    for item, first in firsts:
        groups.setdefault(root(first), []).append(item)
    return list(groups.values())


class Forms:
    """Makes the forms at one point. A variable's value is read when an expression that holds it is first met."""

    def __init__(self, randomness: Randomness, point: Floats) -> None:
        self.catalogue, self._randomness, self._point = Catalogue(randomness), randomness, point
        self._of_node: dict[Expr, Form] = {}
        self._of_derived: dict[int, Form] = {}
        self._forms: dict[Any, Form] = {}
        self._calls: dict[Any, Form] = {}

    def of(self, root: Expr) -> Form:
        for node in walk([root]):
            if node in self._of_node:
                continue
            if isinstance(node, Affine):
                self._of_node[node] = self._leaf(node)
                continue
            parts = [self._of_node[child] for child in node.arguments]
            self._of_node[node] = (
                self.sum(zip(node.weights, parts, strict=True))
                if isinstance(node, Sum)
                else self.call(node.operator, *parts)
            )
        return self._of_node[root]

    def _leaf(self, leaf: Affine) -> Form:
        weights: dict[int, float] = {}
        values = leaf.coefficient * values_or_one(self._point, leaf.variable)
        for number, weight in zip(leaf.random.tolist(), values.tolist(), strict=True):
            weights[number] = weights.get(number, 0.0) + weight
        constant, derived = weights.pop(ABSENT, 0.0), [k for k in weights if k in self._randomness.derived]
        if not derived:
            return self.form(constant, weights)
        if not all(number in self._of_derived for number in derived):
            for number in self._randomness.closure(np.array(derived)).tolist():  # in order, so that none recurses
                if number in self._randomness.derived and number not in self._of_derived:
                    self._of_derived[number] = self.of(self._randomness.derived[number].expression)
        parts = [(weights.pop(number), self._of_derived[number]) for number in derived]
        return self.sum([(1.0, self.form(constant, weights)), *parts])

    def form(
        self, constant: float, linear: dict[int, float] | None = None, calls: dict[Call, float] | None = None
    ) -> Form:
        linear = {number: weight for number, weight in sorted((linear or {}).items()) if weight}
        calls = {call: weight for call, weight in (calls or {}).items() if weight}
        if not math.isfinite(sum(linear.values()) + sum(calls.values())):
            constant, linear, calls = math.nan, {}, {}
        key = constant, tuple(linear.items()), frozenset(calls.items())
        if key not in self._forms:
            blocks = frozenset(map(self.catalogue.block, linear)).union(*(call.blocks for call in calls))
            self._forms[key] = Form(constant, linear, calls, blocks, len(self._forms))
        return self._forms[key]

    def sum(self, parts: Iterable[tuple[float, Form]], constant: float = 0.0) -> Form:
        linear, calls = dict[int, float](), dict[Call, float]()
        for factor, part in parts:
            constant += factor * part.constant
            for number, weight in part.linear.items():
                linear[number] = linear.get(number, 0.0) + factor * weight
            for call, weight in part.calls.items():
                calls[call] = calls.get(call, 0.0) + factor * weight
        return self.form(constant, linear, calls)

    @np.errstate(all="ignore")
    def call(self, operator: Operator, *arguments: Form) -> Form:
        varying = [position for position, argument in enumerate(arguments) if len(argument)]
        numbers = [np.float64(1.0 if len(argument) else argument.constant) for argument in arguments]
        if not varying:
            return self.form(float(operator.value(*numbers)))
        if len(varying) == 1 and varying[0] in operator.linear_in:
            return self.sum([(float(operator.value(*numbers)), arguments[varying[0]])])
        if (key := (operator, arguments)) not in self._calls:
            if isinstance(operator, Quantile) and varying == [0]:
                distribution = operator.family.at(np.array(numbers[1:])[:, None])[1]
                made = (
                    self.form(0.0, {self.catalogue.added(distribution): 1.0}) if distribution else self.form(math.nan)
                )
            else:
                blocks = frozenset[int]().union(*(argument.blocks for argument in arguments))
                made = self.form(0.0, calls={Call(operator, arguments, blocks): 1.0})
            self._calls[key] = made
        return self._calls[key]

    def terms(self, form: Form) -> list[tuple[float, Form]]:
        """Its random terms, each as a weight and a form."""
        variables = [(weight, self.form(0.0, {number: 1.0})) for number, weight in form.linear.items()]
        return variables + [(weight, self.form(0.0, calls={call: 1.0})) for call, weight in form.calls.items()]

    def independent_parts(self, form: Form) -> Sequence[Form]:
        """Independent forms that add up to it, but for its constant."""
        return [self.sum(group) for group in independent_groups(self.terms(form), lambda term: term[1].blocks)]
