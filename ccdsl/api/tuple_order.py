"""What a result's dictionaries, nested by label, do not tell about a statement over a set of tuples."""

from typing import Literal

from ccdsl.api.result import Result
from ccdsl.model import Index, Label

Part = Literal["variables", "duals"]


def labels_in_order(result: Result, part: Part, name: str) -> list[tuple[Label, ...]] | None:
    """The labels of each entry in set order, or None if no index is a set of tuples."""
    index = _index_over_tuples(result, part, name)
    return None if index is None else list(map(index.labels, range(len(index))))


def index_names(result: Result, variable: str) -> list[str]:
    """The names of a variable's indexes, with the name of a set in place of `Arc.1, Arc.2`."""
    names, index = [axis.name for axis in result.axes[variable]], _index_over_tuples(result, "variables", variable)
    for name, start, width in reversed(index.tuples) if index else ():
        if names[start] == f"{name}.1":
            names[start : start + width] = [name]
    return names


def _index_over_tuples(result: Result, part: Part, name: str) -> Index | None:
    if (model := result._model) is None:
        return None
    statements = model.variables.statements if part == "variables" else model.constraints
    return next((one.index for one in statements if one.name == name and one.index.tuples), None)
