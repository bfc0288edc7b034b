"""The functions that take a set and give a value."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate import domains, layouts
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.syntax import tree

NAMES = ("size",)


def call(node: tree.Call, frame: Frame) -> Value:
    name = node.function.name
    if node.named:
        raise error("bad-call", f"`{name}` takes no named argument", node.named[0].span)
    if len(node.arguments) != 1:
        raise error("bad-call", f"`{name}` takes {counted(1, 'argument')}, but has {len(node.arguments)}", node.span)
    return _size(node.arguments[0], frame)


def _size(node: tree.Expression, frame: Frame) -> Floats:
    if isinstance(node, tree.Generator | tree.ListComprehension):
        owner = domains.expand(node.domain, frame)[1]
    elif isinstance(node, tree.ListLiteral):
        return np.full(len(frame), float(len(node.items)))
    elif isinstance(node, tree.Name | tree.Subscript) and layouts.is_array(node, frame):
        owner = layouts.elements(node, frame.at(Place("`size`", permits=-1, averaged=True)))[0]
    else:
        return domains.members(node, frame).lengths.astype(float)
    return np.bincount(owner, minlength=len(frame)).astype(float)
