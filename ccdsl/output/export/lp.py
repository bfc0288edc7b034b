"""The LP format, as CPLEX, Gurobi, HiGHS and SCIP read it."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

from ccdsl.output.export.listing import Listing, MatrixColumn, MatrixRow, figure

_LINE_WIDTH = 110


def lp_lines(listing: Listing) -> Iterator[str]:
    names, objective = [column.name for column in listing.columns], listing.objective
    yield "Maximize" if listing.maximize else "Minimize"
    yield from _wrapped([f"{objective.name}:", *_terms(objective, names, 2)])
    yield "Subject To"
    for row in listing.rows:
        condition = [] if row.violation_indicator is None else [f"{names[row.violation_indicator]} = 0 ->"]
        yield from _wrapped(
            [f"{row.name}:", *condition, *_terms(row, names, 1), f"{row.sense} {figure(-row.constant)}"]
        )
    yield "Bounds"
    yield from (f" {_bounds(column)}" for column in listing.columns if not column.binary)
    for section, binary in (("Binaries", True), ("Generals", False)):
        if chosen := [column.name for column in listing.columns if column.integer and column.binary == binary]:
            yield section
            yield from _wrapped(chosen)
    yield "End"


def _term(coefficient: float, factors: str) -> str:
    size = "" if abs(coefficient) == 1 else figure(abs(coefficient))
    return " ".join(filter(None, ["-" if coefficient < 0 else "+", size, factors]))


def _terms(row: MatrixRow, names: Sequence[str], divisor: int) -> list[str]:
    """The terms of a row.

    The format wants an objective's quadratic terms doubled and then divided by 2, the `divisor`.
    """
    terms = [_term(value, names[number]) for number, value in row.linear.items()]
    products = [
        _term(divisor * value, f"{names[low]} ^2" if low == high else f"{names[low]} * {names[high]}")
        for (low, high), value in row.products.items()
    ]
    if products:
        terms += ["+ [", products[0].removeprefix("+ "), *products[1:], "]" if divisor == 1 else f"] / {divisor}"]
    return [terms[0].removeprefix("+ "), *terms[1:]] if terms else [f"0 {names[0]}"]


def _bounds(column: MatrixColumn) -> str:
    name, lower, upper = column.name, column.lower, column.upper
    if lower == upper:
        return f"{name} = {figure(lower)}"
    if upper == inf:
        return f"{name} free" if lower == -inf else f"{name} >= {figure(lower)}"
    return f"{'-inf' if lower == -inf else figure(lower)} <= {name} <= {figure(upper)}"


def _wrapped(parts: Iterable[str]) -> Iterator[str]:
    line = ""
    for part in parts:
        if line and len(line) + len(part) >= _LINE_WIDTH:
            yield line
            line = "  "
        line += f" {part}"
    yield line
