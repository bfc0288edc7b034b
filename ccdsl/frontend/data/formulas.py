"""Finds the cells of its row or column that a spreadsheet formula aggregates."""

import re
from typing import NamedTuple

_FUNCTION = re.compile(
    r"\b(?:SUM|SUBTOTAL|AGGREGATE|AVERAGE|MEDIAN|MIN|MAX|STDEV|VAR|COUNT|PERCENTILE|QUARTILE|MODE|LARGE|SMALL"
    r"|GEOMEAN|HARMEAN|TRIMMEAN|AVEDEV|SKEW|KURT)[A-Z.]*\("
)
_REFERENCE = re.compile(r"(?<![\w!:.])([A-Z]{1,3})([0-9]{1,7})(?::([A-Z]{1,3})([0-9]{1,7}))?(?![\w(!])")
_ADDITION = re.compile(r"=[+(]*[A-Z]+[0-9]+(?:\+[A-Z]+[0-9]+)+\)?(?:/[0-9]+)?")
_TABLE_TOTAL = re.compile(r"=SUBTOTAL\([0-9]+,[^\[\]@]*\[[^\[\]@]+\]\)")  # the total row of an Excel table


class Aggregate(NamedTuple):
    """The rows, or else the columns, that a formula aggregates: from `first` to `last`."""

    of_rows: bool
    first: int
    last: int
    is_plain: bool  # it is a function or a long addition; `B2+B3` may be ordinary data


def column_number(letters: str) -> int:
    """The number of a spreadsheet column, where A is 0."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.encode()))) - 1


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def aggregate(formula: str, row: int, column: int) -> Aggregate | None:
    """What a cell's formula aggregates, if that lies to one side of the cell. Rows count from 1, columns from 0."""
    formula = formula.upper().replace("$", "").replace(" ", "")
    if _TABLE_TOTAL.fullmatch(formula):
        return Aggregate(True, 1, row - 1, True)
    by_function = bool(_FUNCTION.search(formula))
    if not by_function and not _ADDITION.fullmatch(formula):
        return None
    areas = [
        ((int(top), int(bottom or top)), (column_number(left), column_number(right or left)))
        for left, top, right, bottom in _REFERENCE.findall(formula)
    ]
    place = row, column
    for along, across in ((0, 1), (1, 0)):
        in_line = [end for area in areas if area[across] == (place[across],) * 2 for end in area[along]]
        ends = [end for area in areas for end in area[along]]
        if (
            len(set(in_line)) > 1
            and (max(in_line) < place[along] or min(in_line) > place[along])
            and place[along] not in ends
        ):
            return Aggregate(along == 0, min(in_line), max(in_line), by_function or len(set(in_line)) > 3)
    return None
