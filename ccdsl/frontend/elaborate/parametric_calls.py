"""Evaluating a one-dimensional distribution whose arguments are expressions, to a family and a value for each slot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import distribution_arguments, domains, expressions, layouts
from ccdsl.frontend.elaborate.distribution_arguments import UnevenArguments, array_depth
from ccdsl.frontend.elaborate.errors import MAX_COMPONENTS, check_size, error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.randoms import bind_arguments
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import as_rows, finite, simplest, take
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows
from ccdsl.model.distributions.signature import ArgumentKind
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.roles import ROLES

PLACE = Place("the argument of a distribution", RANDOM | VARIABLE | RECOURSE, whole_arrays=True)
_DATA = Place(PLACE.name, whole_arrays=True)


@dataclass(frozen=True, eq=False)
class Slot:
    """The value of one argument for each entry, and where it is written."""

    value: Value
    span: Span


@dataclass(frozen=True, eq=False)
class ParametricCall:
    """One distribution as written, for the entries of a frame."""

    family: Family
    slots: list[Slot]
    frame: Frame
    span: Span

    def take(self, rows: Ints) -> ParametricCall:
        slots = [Slot(simplest(as_rows(take(slot.value, rows, slot.span))), slot.span) for slot in self.slots]
        return ParametricCall(self.family, slots, self.frame.take(rows), self.span)

    def contents(self) -> Ints:
        """What each slot holds: a row for each, and a column for each entry."""
        return np.array([self.frame.scope.graph.content(as_rows(slot.value)) for slot in self.slots])


def calls_of(node: tree.Expression, frame: Frame) -> Iterator[ParametricCall]:
    """One for all the entries, unless their lists or components differ."""
    try:
        parts = [(frame, _evaluated(node, frame))]
    except UnevenArguments:
        parts = [(one, _evaluated(node, one)) for one in map(frame.take, np.arange(len(frame))[:, None])]
    return (ParametricCall(family, slots, inner, node.span) for inner, (family, slots) in parts)


def argument(node: tree.Expression, frame: Frame) -> Slot:
    value = expressions.numeric(node, distribution_arguments.along_entries(node, frame))
    return _without_recourse(value, frame, node.span)


def takes_only_data(name: str, span: Span) -> InputError:
    message = f"this argument of `{name}` may contain only data"
    hint = "declare the random variable with data, then shift or scale it in a `let`: `let y[i in I] = x[i] + s * w[i]`"
    return error("variable-in-data", message, span, hint)


def _without_recourse(value: Value, frame: Frame, span: Span) -> Slot:
    if isinstance(value, Rows):
        message = "a distribution cannot depend on a recourse variable, which is chosen after the outcome is known"
        hint = "if it is decided beforehand, leave out `recourse`"
        frame.refuse(frame.scope.graph.content(value) & RECOURSE != 0, "recourse-outside-chance", message, span, hint)
    return Slot(value, span)


def _evaluated(node: tree.Expression, frame: Frame) -> tuple[Family, list[Slot]]:
    node, frame = distribution_arguments.only_branch(node, frame)
    signature, given = bind_arguments(node)
    if signature.name not in ROLES or signature.is_multivariate(given):
        raise takes_only_data(signature.name, node.span)
    numbers, lists, words = dict[str, Slot](), dict[str, list[Slot]](), dict[str, str | float]()
    parts: list[tuple[Family, list[Slot]]] = []
    for spec in signature.arguments:
        if (written := given.get(spec.name)) is None:
            if isinstance(spec.default, int | float) and np.isfinite(spec.default):
                numbers[spec.name] = Slot(np.full(len(frame), float(spec.default)), node.span)
        elif spec.kind is ArgumentKind.WORD:
            words[spec.name] = distribution_arguments.word(written, frame.at(_DATA))
        elif spec.kind is ArgumentKind.LIST:
            lists[spec.name] = _items(written, frame)
        elif spec.kind is ArgumentKind.DISTRIBUTION:
            parts = [_evaluated(written, frame)]
        elif spec.kind is ArgumentKind.DISTRIBUTIONS:
            parts = [_evaluated(*component) for component in _components(written, frame)]
        elif not _is_default(slot := argument(written, frame), spec.default):
            numbers[spec.name] = slot
    slots = [*numbers.values(), *(item for items in lists.values() for item in items)]
    for slot in slots:
        finite(as_rows(slot.value).coefficient, frame, slot.span, as_rows(slot.value).row)
    lengths = tuple((name, len(items)) for name, items in lists.items())
    family = Family(signature.name, tuple(numbers), lengths, tuple(words.items()), tuple(part for part, _ in parts))
    return family, [*slots, *(slot for _, inner in parts for slot in inner)]


def _is_default(slot: Slot, default: object) -> bool:
    """Whether it is an infinite end of a truncation, which is left out."""
    if isinstance(slot.value, Rows) or default not in (np.inf, -np.inf):
        return False
    if (is_infinite := slot.value == default).any() != is_infinite.all():
        raise UnevenArguments
    return bool(is_infinite.all())


def _items(node: tree.Expression, frame: Frame) -> list[Slot]:
    node, frame = distribution_arguments.only_branch(node, frame)
    if isinstance(node, tree.Range) or array_depth(node, frame) > 1:
        columns = np.atleast_2d(distribution_arguments.lists(node, frame.at(_DATA))).T
        return [Slot(np.broadcast_to(column, len(frame)), node.span) for column in columns]
    owner, values, inner = layouts.elements(node, frame)
    _without_recourse(values, inner, node.span)
    length = _common_length(owner, frame, node.span)
    items = (take(values, np.arange(first, len(owner), length), node.span) for first in range(length))
    return [Slot(simplest(as_rows(item)), node.span) for item in items]


def _components(node: tree.Expression, frame: Frame) -> list[tuple[tree.Expression, Frame]]:
    node, frame = distribution_arguments.only_branch(node, frame)
    if isinstance(node, tree.ListLiteral):
        check_size(len(node.items), "components", node.span, MAX_COMPONENTS)
        return [(item, frame) for item in node.items]
    if not isinstance(node, tree.ListComprehension):
        hint = "write `[normal(...), normal(...)]` or `[normal(...) for k in K]`"
        raise error("expected-array", "a list of distributions is needed here", node.span, hint)
    inner, owner = domains.expand(node.domain, frame)
    length = _common_length(owner, frame, node.span)
    parts = (inner.take(np.arange(first, len(inner), length)) for first in range(length))
    return [(node.element, part.along(frame.open)) for part in parts]


def _common_length(owner: Ints, frame: Frame, span: Span) -> int:
    lengths = np.bincount(owner, minlength=len(frame))
    if np.ptp(lengths):
        raise UnevenArguments
    frame.refuse(lengths == 0, "law-shape", "a list of one or more values is needed here", span)
    check_size(lengths[0], "values or components", span, MAX_COMPONENTS)
    return int(lengths[0])
