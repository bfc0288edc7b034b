"""The `marginals` of a copula: which written distribution each entry has."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate import domains, expressions, layouts
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import groups
from ccdsl.frontend.syntax import tree


def written_marginals(node: tree.Expression, frame: Frame) -> Iterator[layouts.Branch]:
    """The rows of one copy that share a call, through any nesting of lists, comprehensions, tables and `if`."""
    yield from _calls(node, frame.along(tuple(axis for axis in frame.open if axis in frame.shape.unnamed)))


def _calls(node: tree.Expression, frame: Frame) -> Iterator[layouts.Branch]:
    for rows, branch, inner in layouts.branches(node, frame):
        if not isinstance(branch, layouts.Listing):
            yield rows, branch, inner
            continue
        for chosen, item, item_frame in _items(branch, inner):
            for within, call, call_frame in _calls(item, item_frame):
                yield rows[chosen[within]], call, call_frame


def _items(node: layouts.Listing, frame: Frame) -> Iterator[layouts.Branch]:
    if isinstance(node, tree.ListLiteral):
        places, frame = _places(node, len(node.items), node.items[0] if node.items else node, frame)
        for rows in groups(places):
            yield rows, node.items[places[rows[0]]], frame.take(rows)
        return
    members, _ = domains.expand(node.domain, frame.take(np.arange(1)))
    places, frame = _places(node, len(members), node.element, frame)
    added = {name: codes[places] for name, codes in members.bound.items() if name not in frame.bound}
    yield np.arange(len(frame)), node.element, frame.binding(added)


def _places(node: layouts.Listing, length: int, item: tree.Expression, frame: Frame) -> tuple[Ints, Frame]:
    """The position of each row in the list, and the frame of an item. One flat list may cover several indexes."""
    is_nested = isinstance(item, layouts.Listing | tree.TableLiteral)
    if length == len(frame) and not is_nested and len(frame.open) > 1:
        return np.arange(length), frame.along(())
    if not frame.open:
        hint = "each level of nesting runs along one index without a name"
        raise error("array-shape", "one distribution is needed here, but this is a list", node.span, hint)
    block = frame.shape.blocks(frame.open)[0]
    numbered = tree.ListLiteral(node.span, tuple(tree.Number(node.span, place) for place in range(length)))
    return expressions.numbers(numbered, frame.along(block)).astype(int), frame.along(frame.open[len(block) :])
