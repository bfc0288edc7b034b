"""Pickling for other processes, including expressions too deep for `pickle` to recurse over."""

import io
import pickle
from typing import Any


def packed(value: Any) -> bytes:
    try:
        return pickle.dumps(((), value), pickle.HIGHEST_PROTOCOL)
    except RecursionError:
        # With the nodes first, children before parents, pickling a deep expression does not recurse.
        return pickle.dumps((_nodes_in(value), value), pickle.HIGHEST_PROTOCOL)


def unpacked(payload: bytes) -> Any:
    return pickle.loads(payload)[-1]


def _nodes_in(value: Any) -> object:
    from ccdsl.model.expressions import Expr, walk

    roots: list[Expr] = []

    class RootCollector(pickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            if not isinstance(part, Expr):
                return None
            roots.append(part)
            return "expression"

    RootCollector(io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return walk(roots)
