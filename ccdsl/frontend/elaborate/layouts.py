"""Values that vary over the entries of a declaration: `if`, `{label: ...}` and lists."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.frontend.elaborate import algebra, conditions, domains, expressions, references, tuples
from ccdsl.frontend.elaborate.errors import check_size, clash, counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet, first_occurrences, groups
from ccdsl.frontend.elaborate.matching import find_rows, first_rows
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_sets import Component, TupleSet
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
        options, chosen, frame = _by_label(node, frame)
    for rows in groups(chosen):
        for within, branch, inner in branches(options[chosen[rows[0]]], frame.take(rows)):
            yield rows[within], branch, inner


def listed(node: Listing, frame: Frame) -> Value:
    """Evaluate a list, whose items run along the first open axis, or along the open axes of a set of tuples."""
    _check_open(node, "a list", frame)
    if isinstance(node, tree.ListComprehension):
        varies = frame.varies(node.domain)
        inner, owner = domains.expand(node.domain, frame if varies else frame.take(np.arange(min(len(frame), 1))))
        lengths = np.bincount(owner, minlength=len(frame)) if varies else np.full(len(frame), len(owner))
        chosen, rest = places_in_list(node, lengths, frame)
        chosen = chosen + (np.cumsum(lengths) - lengths if varies else 0)
        added = {name: codes[chosen] for name, codes in inner.bound.items() if name not in frame.bound}
        return expressions.evaluate(node.element, rest.binding(added))
    chosen, inner = places_in_list(node, np.full(len(frame), len(node.items)), frame)
    if (plain := _plain_numbers(node)) is not None:
        if inner.open and len(node.items) and len(frame):
            labels = frame.shape.set_of(frame.shape.blocks(inner.open)[0])
            message = f"a list of {counted(len(labels), 'value')} is needed here, one for each {_member_of(labels)}"
            raise error("array-shape", message, node.items[0].span, "nest one list for each index: [[1, 2], [3, 4]]")
        return plain[chosen]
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
    if isinstance(node, tree.Subscript) and (symbol.shape.tuple_blocks() or not symbol.shape.full):
        owner, entries = references.sliced_entries(node, symbol.shape, frame).flat(node.span)
        shape, entry = symbol.shape.part(entries[:, 0], axes), np.arange(len(owner))
    else:
        shape = symbol.shape.part(first_occurrences(*symbol.shape.codes[:, list(axes)].T), axes)
        check_size(len(frame) * len(shape), "values", node.span)
        owner, entry = np.repeat(np.arange(len(frame)), len(shape)), np.tile(np.arange(len(shape)), len(frame))
    place = replace(frame.place, whole_arrays=True)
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


def _check_open(node: tree.Node, form: str, frame: Frame) -> None:
    if not frame.open:
        hint = "each level of nesting needs an index of the declaration to run along, as in `param cost[Grain] = ...`"
        for _, whole in frame.shape.tuple_blocks()[:1]:
            hint = f"`{whole.name}` takes one list, with an item for each tuple, or a table such as {{(a, b): 3}}"
        raise error("array-shape", f"one value is needed here, but this is {form}", node.span, hint)


def _member_of(whole: LabelSet | TupleSet) -> str:
    return f"{'tuple' if isinstance(whole, TupleSet) else 'label'} of `{whole.name}`"


def places_in_list(node: Listing, lengths: Ints, frame: Frame) -> tuple[Ints, Frame]:
    """The position in the list for each row, and the frame of its items.

    A list covers only the members that the declaration keeps, or the whole set.
    """
    shape, block = frame.shape, frame.shape.blocks(frame.open)[0]
    whole, inner = shape.set_of(block), frame.along(frame.open[len(block) :])
    is_whole = (lengths == len(whole)) & (not isinstance(whole, Component))
    if is_whole.all() and (shape.full or not len(frame) or whole.name in frame.scope.symbols):
        return shape.positions_in(block)[frame.entry], inner
    rank, kept = (counts[frame.entry] for counts in shape.ranks(block))
    if (wrong := ~is_whole & (lengths != kept)).any():
        row = int(wrong.argmax())
        message = f"this list needs {counted(int(kept[row]), 'value')}, one for each {_member_of(whole)}"
        hint = f"list them in set order, or by label: {{{'(a, b)' if len(block) > 1 else 'label'}: value, else: value}}"
        raise error("array-shape", f"{message}, but has {lengths[row]}", node.span, hint)
    return np.where(lengths == kept, rank, shape.positions_in(block)[frame.entry]), inner


def _by_label(node: tree.TableLiteral, frame: Frame) -> tuple[list[tree.Expression], Ints, Frame]:
    """The expressions of a `{label: ...}`, which of them each row takes, and their frame. A key may be a tuple."""
    _check_open(node, "a table", frame)
    keys, shown = _keys(node, frame), frame.scope.labels.shown
    axes = frame.open[: keys.shape[1]]
    _check_keys(node, keys, axes, frame)
    if len(firsts := first_rows(keys)) < len(keys):
        again = int(np.delete(np.arange(len(keys)), firsts)[0])
        spans = (node.entries[at].label.span for at in (again, find_rows(keys[[again]], keys)[0]))
        raise clash("repeated-label", f"`{shown(keys[again])}` is given twice", next(spans), next(spans))
    options, chosen = [entry.value for entry in node.entries], find_rows(frame.members(axes), keys)
    if node.default is not None:
        options, chosen = [*options, node.default], np.where(chosen == MISSING, len(options), chosen)
    elif (lacking := chosen == MISSING).any():
        message = f"nothing is given for `{shown(frame.members(axes)[lacking.argmax()])}`"
        raise error("missing-label", message, node.span, "add it, or end with `else: ...`")
    return options, chosen, frame.along(frame.open[len(axes) :])


def _keys(node: tree.TableLiteral, frame: Frame) -> Ints:
    """A row of codes for each key."""
    single = Frame.single(frame.scope, Place("a label"))
    keys = [
        tuples.columns(entry.label, single, lambda part, _: expressions.written_labels(part, single))
        for entry in node.entries
    ]
    width = len(keys[0]) if keys else len(frame.shape.blocks(frame.open)[0])
    for entry, key in zip(node.entries, keys, strict=True):
        if len(key) != width or width > len(frame.open):
            limit = f"the first key has {width}" if len(key) != width else f"it can have at most {len(frame.open)}"
            message = f"this key has {counted(len(key), 'label')}, but {limit}"
            raise error("subscript-count", message, entry.label.span, f"the indexes are `[{frame.shape.written}]`")
    return np.array(keys, np.int64).reshape(len(keys), width)


def _check_keys(node: tree.TableLiteral, keys: Ints, axes: tuple[int, ...], frame: Frame) -> None:
    """Refuse a key that is not in its set, which `else` would silently cover for."""
    registry, column_of = frame.scope.labels, dict(zip(axes, keys.T, strict=True))
    for block, whole in frame.shape.tuple_blocks():
        # In a nested table, the outer keys give the first labels of the tuple.
        outer = frame.members(block)[:, : sum(axis not in axes for axis in block)]
        if block[-1] in axes and (outer == outer[0]).all():
            inner = [column_of.pop(axis) for axis in block if axis in axes]
            codes = np.column_stack([np.tile(outer[0], (len(keys), 1)), *inner])
            if (outside := whole.find(codes) == MISSING).any():
                at = int(outside.argmax())
                message = f"`{registry.shown(codes[at])}` is not in `{whole.name}`"
                raise error("label-out-of-set", message, node.entries[at].label.span, whole.hint(codes[at]))
    for axis, codes in column_of.items():
        labels = frame.shape.sets[axis]
        if (outside := labels.find(codes) == MISSING).any():
            label, span = registry.label(codes[outside.argmax()]), node.entries[outside.argmax()].label.span
            raise error("label-out-of-set", f"`{label}` is not in `{labels.name}`", span, labels.hint(label))
