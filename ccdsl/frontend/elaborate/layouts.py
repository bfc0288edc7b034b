"""Values that vary over the entries of a declaration: `if`, `{label: ...}` and lists."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.frontend.elaborate import algebra, conditions, domains, expressions, references
from ccdsl.frontend.elaborate.errors import check_size, clash, counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import MISSING, first_occurrences, groups
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.syntax import tree
from ccdsl.model.operators import OPERATORS

Choice = tree.Conditional | tree.TableLiteral
Listing = tree.ListLiteral | tree.ListComprehension
Branch = tuple[Ints, tree.Expression, Frame]  # the rows that take it, what is written there, and their frame


def branches(node: tree.Expression, frame: Frame) -> Iterator[Branch]:
    """Split the rows of a frame by the branch that they take, through nested `if` and `{label: ...}`."""
    if not isinstance(node, Choice):
        yield np.arange(len(frame)), node, frame
        return
    if not len(frame):
        return
    chosen: Ints
    if isinstance(node, tree.Conditional):
        options, chosen = [node.then, node.otherwise], (~conditions.holds(node.condition, frame)).astype(np.int64)
    else:
        options, chosen = _by_label(node, frame)
        frame = frame.along(frame.open[1:])
    for rows in groups(chosen):
        for within, branch, inner in branches(options[chosen[rows[0]]], frame.take(rows)):
            yield rows[within], branch, inner


def listed(node: Listing, frame: Frame) -> Value:
    """Evaluate a list, whose items run along the first open axis."""
    axis = _first_axis(node, "a list", frame)
    rest = frame.open[1:]
    if isinstance(node, tree.ListComprehension):
        varies = frame.varies(node.domain)
        inner, owner = domains.expand(node.domain, frame if varies else frame.take(np.arange(min(len(frame), 1))))
        lengths = np.bincount(owner, minlength=len(frame)) if varies else np.full(len(frame), len(owner))
        chosen = _places(node, lengths, axis, frame) + (np.cumsum(lengths) - lengths if varies else 0)
        added = {name: codes[chosen] for name, codes in inner.bound.items() if name not in frame.bound}
        return expressions.evaluate(node.element, frame.binding(added).along(rest))
    chosen = _places(node, np.full(len(frame), len(node.items)), axis, frame)
    if (plain := _plain_numbers(node)) is not None:
        if rest and len(node.items) and len(frame):
            labels = frame.shape.sets[rest[0]]
            message = f"a list of {counted(len(labels), 'value')} is needed here, one for each label of `{labels.name}`"
            raise error("array-shape", message, node.items[0].span, "nest one list for each index: [[1, 2], [3, 4]]")
        return plain[chosen]
    inner = frame.along(rest)
    parts = [(rows, expressions.evaluate(node.items[chosen[rows[0]]], inner.take(rows))) for rows in groups(chosen)]
    return algebra.merge(parts, frame, node.span)


def is_array(node: tree.Expression, frame: Frame) -> bool:
    """Whether an expression runs along an axis, and is not one value for all entries."""
    match node:
        case tree.ListLiteral() | tree.ListComprehension() | tree.TableLiteral():
            return True
        case tree.Call():
            operator = OPERATORS.get(node.function.name)
            is_elementwise = node.function.name == "sqrt" or (operator is not None and operator.arity == 1)
            return node.function.name == "read" or (is_elementwise and any(is_array(x, frame) for x in node.arguments))
        case tree.Negate(operand=only) | tree.Exponentiation(base=only):
            return is_array(only, frame)
        case tree.Addition(terms=parts) | tree.Product(factors=parts):
            return any(is_array(part, frame) for part in parts)
        case tree.Conditional():
            return is_array(node.then, frame) and is_array(node.otherwise, frame)
    return references.free_axes(node, frame) is not None


def elements(node: tree.Expression, frame: Frame) -> tuple[Ints, Value, Frame]:
    """The elements of a generator or an array: the row of `frame` for each, their values, and their frame."""
    frame = frame.along(())
    if isinstance(node, tree.Generator | tree.ListComprehension):
        inner, owner = domains.expand(node.domain, frame)
        return owner, expressions.numeric(node.element, inner), inner
    if isinstance(node, tree.ListLiteral):
        return items(node, frame)
    if (free := references.free_axes(node, frame)) is None:
        expressions.evaluate(node, frame)
        hint = "give a list, `... for i in I`, a param's bare name, or a slice such as `mu[k, :]`"
        raise error("expected-array", f"an array is needed here, but {quoted(node.span)} is one value", node.span, hint)
    symbol, axes = free
    shape = symbol.shape.part(first_occurrences(*symbol.shape.codes[:, list(axes)].T), axes)
    check_size(len(frame) * len(shape), "values", node.span)
    owner = np.repeat(np.arange(len(frame)), len(shape))
    place = replace(frame.place, whole_arrays=True)
    entry = np.tile(np.arange(len(shape)), len(frame))
    unnamed = Shape((None,) * len(axes), shape.sets, shape.codes)
    inner = Frame(frame.scope, place, unnamed, entry, frame.take(owner).bound, shape.axes)
    return owner, expressions.numeric(node, inner), inner


def items(node: tree.ListLiteral, frame: Frame) -> tuple[Ints, Value, Frame]:
    """The elements of a list literal, in the form that `elements` gives."""
    count = len(node.items)
    check_size(len(frame) * count, "values", node.span)
    owner = np.repeat(np.arange(len(frame)), count)
    inner = frame.take(owner)
    if (plain := _plain_numbers(node)) is not None:
        return owner, np.tile(plain, len(frame)), inner
    parts = [(np.arange(at, len(owner), count), expressions.numeric(item, frame)) for at, item in enumerate(node.items)]
    return owner, algebra.merge(parts, inner, node.span), inner


def _plain_numbers(node: tree.ListLiteral) -> Floats | None:
    """The values of a list that holds only signed numbers, or None. It spares evaluating each item of a long list."""
    values = []
    for item in node.items:
        number, sign = (item.operand, -1.0) if isinstance(item, tree.Negate) else (item, 1.0)
        if not isinstance(number, tree.Number):
            return None
        values.append(sign * number.value)
    return np.array(values)


def _first_axis(node: tree.Node, form: str, frame: Frame) -> int:
    if not frame.open:
        hint = "each level of nesting needs an index of the declaration to run along, as in `param cost[Grain] = ...`"
        raise error("array-shape", f"one value is needed here, but this is {form}", node.span, hint)
    return frame.open[0]


def _places(node: Listing, lengths: Ints, axis: int, frame: Frame) -> Ints:
    """The position in the list for each row.

    A list covers the whole set, or only the labels that the declaration keeps.
    """
    labels = frame.shape.sets[axis]
    whole = lengths == len(labels)
    if whole.all():
        return frame.positions(axis)
    rank, kept = (counts[frame.entry] for counts in frame.shape.ranks(axis))
    if (wrong := ~whole & (lengths != kept)).any():
        row = int(wrong.argmax())
        message = f"this list needs {counted(int(kept[row]), 'value')}, one for each label of `{labels.name}`"
        hint = "list them in set order, or by label: {label: value, else: value}"
        raise error("array-shape", f"{message}, but has {lengths[row]}", node.span, hint)
    return np.where(whole, frame.positions(axis), rank)


def _by_label(node: tree.TableLiteral, frame: Frame) -> tuple[list[tree.Expression], Ints]:
    """The expressions of a `{label: ...}`, and which of them each row takes."""
    axis = _first_axis(node, "a table", frame)
    labels, single = frame.shape.sets[axis], Frame.single(frame.scope, Place("a label"))
    options = [entry.value for entry in node.entries]
    option_of = np.full(len(labels), MISSING if node.default is None else len(options))
    for option, entry in enumerate(node.entries):
        label = frame.scope.labels.label(expressions.written_labels(entry.label, single)[0])
        if (position := labels.positions.get(label)) is None:
            raise error(
                "label-out-of-set", f"`{label}` is not in `{labels.name}`", entry.label.span, labels.hint(label)
            )
        if 0 <= (earlier := option_of[position]) < option:
            raise clash(
                "repeated-label", f"`{label}` is given twice", entry.label.span, node.entries[earlier].label.span
            )
        option_of[position] = option
    chosen = option_of[frame.positions(axis)]
    if (lacking := chosen == MISSING).any():
        label = labels.labels[frame.positions(axis)[lacking.argmax()]]
        raise error("missing-label", f"nothing is given for `{label}`", node.span, "add it, or end with `else: ...`")
    return options if node.default is None else [*options, node.default], chosen
