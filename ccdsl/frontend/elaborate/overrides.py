"""Values that the caller gives for params, through `--set` or `params`."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.diagnostics import InputError, SourceText
from ccdsl.frontend.data import label_of
from ccdsl.frontend.elaborate import expressions, layouts
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING, first_occurrences, search
from ccdsl.frontend.elaborate.scope import Data
from ccdsl.frontend.syntax import parse_expression, tree
from ccdsl.model import Label

Item = tuple[tuple[Label, ...], Any]


def overridden(statement: tree.ParamStatement, given: Any, frame: Frame) -> Data:
    """The values of a param from text, a list or array in set order, or a dictionary or pandas object by label."""
    if isinstance(given, str | PathLike):
        return _from_text(statement, str(given), frame)
    if isinstance(given, Mapping) or _is_pandas(given):
        values = _by_label(statement, given, frame)
    else:
        values = _in_order(statement, given, frame)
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
        hint = "give a list such as [1, 2], or labels such as {a: 1, else: 0}"
        raise _fault(statement, "is one number, but the param has an index", hint)
    return expressions.data(node, frame)


def _numbers(statement: tree.ParamStatement, given: Any) -> Floats:
    try:
        array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        if array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _fault(statement, "must hold numbers only, in lists of equal length")


def _in_order(statement: tree.ParamStatement, given: Any, frame: Frame) -> Floats:
    array, shape = _numbers(statement, given), frame.shape
    wanted = tuple(map(len, shape.sets))
    if array.shape == wanted:
        return array.reshape(-1)[shape.keys]
    if len(wanted) == 1 and array.shape == (len(shape),):
        return array
    raise _fault(statement, f"must be {_described(wanted)}, but is {_described(array.shape)}")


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
    if listed and depth < len(sets) and len(given) == len(sets[depth]):
        return zip(sets[depth].labels, given, strict=True)
    return None


def _items(given: Any, prefix: tuple[Label, ...], frame: Frame) -> Iterator[Item]:
    if (pairs := _pairs(given, len(prefix), frame)) is None:
        yield prefix, given
    for key, value in pairs or ():
        yield from _items(value, prefix + tuple(map(_label, key if isinstance(key, tuple) else (key,))), frame)


def _by_label(statement: tree.ParamStatement, given: Any, frame: Frame) -> Floats:
    shape, items = frame.shape, list(_items(given, (), frame))
    for key, _ in items:
        if len(key) != len(shape.sets):
            complaint = f"has {counted(len(key), 'label')} at `{_shown(key)}`"
            raise _fault(statement, f"{complaint}, but the param has {counted(len(shape.sets), 'index')}")
        for label, labels in zip(key, shape.sets, strict=True):
            if label not in labels.positions:
                raise _fault(statement, f"has the label `{label}`, which is not in `{labels.name}`", labels.hint(label))
    positions = [
        np.array([labels.positions[key[axis]] for key, _ in items], np.int64) for axis, labels in enumerate(shape.sets)
    ]
    keys = shape.key(positions, len(items))
    if len(repeats := np.setdiff1d(np.arange(len(keys)), first_occurrences(keys))):
        raise _fault(statement, f"has `{_shown(items[repeats[0]][0])}` twice")
    places = search(keys, np.argsort(keys), shape.keys)
    if (lacking := places == MISSING).any():
        raise _fault(statement, f"is missing `{_shown(shape.index.labels(int(lacking.argmax())))}`")
    values = _numbers(statement, [value for _, value in items])
    if values.ndim != 1:
        raise _fault(statement, "must hold one number for each entry")
    return values[places]


def _shown(key: tuple[Label, ...]) -> str:
    return ", ".join(map(str, key))
