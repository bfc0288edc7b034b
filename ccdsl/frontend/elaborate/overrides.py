"""Values that the caller gives for params, through `--set` or `params`."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError, SourceText, did_you_mean
from ccdsl.frontend.data import label_of
from ccdsl.frontend.elaborate import expressions, layouts
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING
from ccdsl.frontend.elaborate.matching import find_rows, first_rows
from ccdsl.frontend.elaborate.scope import Data
from ccdsl.frontend.elaborate.tuple_sets import Component
from ccdsl.frontend.syntax import parse_expression, tree
from ccdsl.model import Label

Item = tuple[tuple[Label, ...], Any]

_FRAME_HINT = 'put the labels in its index, as in `table.set_index(["from", "to"])["cost"]`'
_LABELS_SEARCHED = 5000  # for a similar spelling, which is slow


def overridden(statement: tree.ParamStatement, given: Any, frame: Frame) -> Data:
    """The values of a param from text, a list or array in set order, or a dictionary or pandas object by label."""
    if isinstance(given, str | PathLike):
        return _from_text(statement, str(given), frame)
    by_label = isinstance(given, Mapping) or _is_pandas(given)
    values = _by_label(statement, given, frame) if by_label else _in_order(statement, given, frame)
    if (blank := np.isnan(values)).any():
        raise _fault(statement, "is NaN, not a number", where=frame.where(int(blank.argmax())))
    return values


def _fault(statement: tree.ParamStatement, complaint: str, hint: str = "", where: str = "") -> InputError:
    message = f"the value given for `{statement.name.name}` {complaint}"
    return error("bad-override", message, statement.name.span, hint, where)


def _is_pandas(given: Any) -> bool:
    pandas = sys.modules.get("pandas")  # a caller with a pandas object has already imported it
    return pandas is not None and isinstance(given, pandas.Series | pandas.DataFrame)


def _from_text(statement: tree.ParamStatement, given: str, frame: Frame) -> Data:
    if isinstance(statement.value, tree.String) and not given.startswith(("'", '"')):
        return np.full(len(frame), frame.scope.labels.code(label_of(given)))
    node = parse_expression(SourceText(f"the value of {statement.name.name}", given))
    if frame.shape.sets and not layouts.is_array(node, frame):
        key = "(a, b)" if len(frame.shape.blocks()[0]) > 1 else "a"
        hint = f"give a list such as [1, 2], or labels such as {{{key}: 1, else: 0}}"
        raise _fault(statement, "is one number, but the param has an index", hint)
    return expressions.data(node, frame)


def _values(statement: tree.ParamStatement, given: Any, frame: Frame) -> Data:
    """An array of numbers, or of labels that the model knows."""
    try:
        array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        items = np.asarray(given, object).ravel().tolist() if array.dtype.kind in "UO" else []
        if words := [label for item in items if isinstance(item, str) and isinstance(label := label_of(item), str)]:
            labels, registry = list(map(_label, items)), frame.scope.labels
            if not (unknown := [label for label in labels if isinstance(label, str) and label not in registry]):
                return registry.codes(labels).reshape(array.shape)
            if any(word in registry for word in words):
                hint = did_you_mean(unknown[0], registry.texts[:_LABELS_SEARCHED])
                raise _fault(statement, f"has `{unknown[0]}` among its labels, which no set holds", hint)
        elif array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _fault(statement, "must hold numbers only, in lists of equal length")


def _in_order(statement: tree.ParamStatement, given: Any, frame: Frame) -> Data:
    """Lists cover either the entries that exist, or the whole of each set."""
    shape = frame.shape
    if (not shape.full or shape.tuple_blocks()) and (items := shape.index.in_order(given)) is not None:
        return _values(statement, items, frame)
    array, blocks = _values(statement, given, frame), shape.blocks()
    wanted = tuple(len(shape.set_of(block)) for block in blocks)
    if array.shape != wanted:
        raise _fault(statement, f"must be {_described(wanted)}, but is {_described(array.shape)}")
    return array[tuple(map(shape.positions_in, blocks))].reshape(-1)


def _described(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"an array of shape {' by '.join(map(str, shape))}"
    return f"a list of {counted(shape[0], 'value')}" if shape else "one number"


def _label(key: Any) -> Label:
    if isinstance(key, Integral) or (isinstance(key, float) and key.is_integer()):
        return int(key)
    return label_of(str(key))


def _pairs(given: Any, depth: int, frame: Frame) -> Iterable[tuple[Any, Any]] | None:
    """The keys and values of one level of nesting, after `depth` labels; None where there is no further level."""
    sets = frame.shape.sets
    if _is_pandas(given) and given.ndim == 2:
        one_column = given.shape[1] == 1 and depth + given.index.nlevels == len(sets)
        return given.iloc[:, 0].items() if one_column else given.iterrows()
    if depth <= len(sets) and (isinstance(given, Mapping) or _is_pandas(given)):
        return given.items()
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    block = next((block for block in frame.shape.blocks() if block[0] == depth), None)
    if listed and block and len(given) == len(whole := frame.shape.set_of(block)):
        codes = whole.codes.reshape(len(whole), len(block)).tolist()
        return zip((tuple(map(frame.scope.labels.label, member)) for member in codes), given, strict=True)
    return None


def _items(given: Any, prefix: tuple[Label, ...], frame: Frame) -> Iterator[Item]:
    if (pairs := _pairs(given, len(prefix), frame)) is None:
        yield prefix, given
    for key, value in pairs or ():
        yield from _items(value, prefix + tuple(map(_label, key if isinstance(key, tuple) else (key,))), frame)


def _by_label(statement: tree.ParamStatement, given: Any, frame: Frame) -> Data:
    shape, items = frame.shape, list(_items(given, (), frame))
    is_frame = _is_pandas(given) and given.ndim == 2
    # A matrix has a cell for every pair of labels, and so for tuples that do not exist.
    is_matrix = is_frame and given.shape[1] > 1
    for key, _ in items:
        if len(key) != len(shape.sets):
            complaint = f"has {counted(len(key), 'label')} at `{_shown(key)}`"
            hint = _FRAME_HINT * is_frame
            raise _fault(statement, f"{complaint}, but the param has {counted(len(shape.sets), 'index')}", hint)
        for label, labels in zip(key, shape.sets, strict=True):
            if label not in labels.positions and not (isinstance(labels, Component) and labels.may_omit(label)):
                is_list = is_frame and isinstance(labels, Component) and given.index.names == [None]
                hint = _FRAME_HINT if is_list and given.index.dtype.kind == "i" else labels.hint(label)
                raise _fault(statement, f"has the label `{label}`, which is not in `{labels.name}`", hint)
    keys = frame.scope.labels.codes(label for key, _ in items for label in key).reshape(len(items), len(shape.sets))
    if not is_matrix:
        _check_tuples(statement, keys, items, frame)
    if len(firsts := first_rows(keys)) < len(keys):
        raise _fault(statement, f"has `{_shown(items[np.delete(np.arange(len(keys)), firsts)[0]][0])}` twice")
    places = find_rows(frame.members(shape.axes), keys)
    if (lacking := places == MISSING).any():
        raise _fault(statement, f"is missing `{_shown(shape.index.labels(int(lacking.argmax())))}`")
    values = _values(statement, [items[place][1] for place in places.tolist()], frame)
    if values.ndim != 1:
        raise _fault(statement, "must hold one number for each entry")
    return values


def _check_tuples(statement: tree.ParamStatement, keys: Ints, items: list[Item], frame: Frame) -> None:
    for block, whole in frame.shape.tuple_blocks():
        for at in np.flatnonzero(whole.find(keys[:, list(block)]) == MISSING).tolist():
            if not (isinstance(value := items[at][1], float) and np.isnan(value)):
                codes = keys[at, list(block)]
                complaint = f"has `{whole.registry.shown(codes)}`, which is not in `{whole.name}`"
                raise _fault(statement, complaint, whole.hint(codes))


def _shown(key: tuple[Label, ...]) -> str:
    return ", ".join(map(str, key))
