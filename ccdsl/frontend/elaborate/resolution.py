"""The value of a name or a subscripted name."""

from __future__ import annotations

import numpy as np

from ccdsl.frontend.elaborate import references
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM
from ccdsl.frontend.elaborate.places import check_place
from ccdsl.frontend.elaborate.scope import Let, Param, Value, Variable
from ccdsl.frontend.elaborate.values import as_rows, only_terms, simplest, take
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, Rows

CONSTANTS = {"inf": np.inf, "pi": np.pi}


def resolve(node: references.Reference, frame: Frame) -> Value:
    """The value of a name or a subscripted name, for each row of the frame."""
    if isinstance(node, tree.Name):
        if node.name in frame.bound:
            return frame.bound[node.name]
        if node.name in CONSTANTS and not frame.scope.declares(node.name):
            return np.full(len(frame), CONSTANTS[node.name])
    symbol = references.indexed_symbol(references.base_of(node), frame)
    entries = references.entries_of(node, symbol, frame)
    if isinstance(symbol, Param):
        return symbol.values[entries]
    row, absent = np.arange(len(frame)), np.full(len(frame), ABSENT)
    if isinstance(symbol, Let):
        check_place(node, symbol.content[entries], "contains", frame)
        if len(frame) and not frame.place.averaged:
            frame.scope.randoms_met |= symbol.randoms_met
        return simplest(as_rows(take(symbol.rows, entries, node.span)))
    check_place(node, np.full(len(frame), symbol.content if isinstance(symbol, Variable) else RANDOM), "is", frame)
    if isinstance(symbol, Variable):
        return simplest(Rows(len(frame), row, absent, symbol.start + entries, np.ones(len(frame))))
    if not frame.place.averaged and (symbol.ids[entries] != ABSENT).any():
        frame.scope.randoms_met.add(references.base_of(node).name)
    rows = Rows(len(frame), row, symbol.ids[entries], absent, symbol.coefficient[entries])
    return simplest(only_terms(rows, rows.coefficient != 0))
