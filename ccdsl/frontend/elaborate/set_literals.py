"""Sets that are written out in braces."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate import expressions, tuples
from ccdsl.frontend.elaborate.errors import check_size, counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.matching import first_rows
from ccdsl.frontend.elaborate.members import Members
from ccdsl.frontend.elaborate.scope import Param
from ccdsl.frontend.syntax import tree


def members(node: tree.SetLiteral, frame: Frame, is_operand: bool) -> Members:
    check_size(len(frame) * len(node.items), "labels", node.span)
    if len(node.items) == 1 and isinstance(node.items[0], tree.Range):
        hint = f"leave out the braces: {quoted(node.items[0].span)}"
        raise error("expected-value", "a range is a set already", node.span, hint)
    items = [_columns(item, frame, is_operand) for item in node.items]
    width = len(items[0]) if items else 1
    for item, columns in zip(node.items, items, strict=True):
        if len(columns) != width:
            message = f"{quoted(item.span)} has {counted(len(columns), 'label')}, but the first member has {width}"
            raise error("subscript-count", message, item.span, "the members of one set must all have the same length")
    codes = np.array(items, np.int64).reshape(len(items), width, len(frame)).transpose(2, 0, 1).reshape(-1, width)
    owner = np.repeat(np.arange(len(frame)), len(items))
    firsts = first_rows(np.column_stack([owner, codes]))
    if len(firsts) < len(codes) and not frame.varies(node):
        again = int(np.setdiff1d(np.arange(len(codes)), firsts)[0])
        message = (
            f"the {'tuple' if width > 1 else 'label'} `{frame.scope.labels.shown(codes[again])}` is in this set twice"
        )
        raise error("repeated-label", message, node.items[again].span)
    return Members.grouped(owner[firsts], codes[firsts], len(frame))


def _columns(item: tree.Expression, frame: Frame, is_operand: bool) -> list[Ints]:
    """The labels of one member. A bare name is a label, unless it can only be meant as an index or a param."""
    scope = frame.scope

    def label(part: tree.Expression, _: int) -> Ints:
        if isinstance(part, tree.Name) and part.name in frame.bound:
            if is_operand or part is not item or part.name not in scope.labels:
                return frame.bound[part.name]
            message = f"in braces `{part.name}` is the label, although an index has that name too"
            hint = f'rename the index to mean its value, or write "{part.name}" to mean the label'
            scope.warn("label-or-index", message, part.span, hint)
        elif isinstance(part, tree.Name) and is_operand and part.name not in scope.labels:
            symbol = scope.symbols.get(part.name)
            if isinstance(symbol, Param) and not symbol.shape.sets:
                return expressions.labels(part, frame)
        return expressions.written_labels(part, frame)

    return tuples.columns(item, frame, label)
