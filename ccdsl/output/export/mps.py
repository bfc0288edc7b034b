"""The free MPS format, with the sections for quadratic terms and indicators that CPLEX, Gurobi and SCIP share."""

from collections.abc import Iterator
from itertools import groupby
from math import inf

from ccdsl.output.export.listing import Listing, MatrixColumn, figure

_SENSES = {"<=": "L", ">=": "G", "=": "E"}


def mps_lines(listing: Listing) -> Iterator[str]:
    objective, names = listing.objective, [column.name for column in listing.columns]
    yield f"NAME {objective.name}"
    if listing.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective.name}")
    yield from (f" {_SENSES[row.sense]}  {row.name}" for row in listing.rows)
    yield "COLUMNS"
    yield from _columns(listing)
    yield "RHS"
    yield from (_fields("RHS", row.name, -row.constant) for row in listing.rows if row.constant)
    yield "BOUNDS"
    for column in listing.columns:
        yield from _bounds(column)
    if objective.products:  # one triangle of Q, in x'Qx / 2
        yield "QUADOBJ"
        for (low, high), value in objective.products.items():
            yield _fields(names[low], names[high], value * (1 + (low == high)))
    for row in listing.rows:
        if row.products:  # all of Q, in x'Qx
            yield f"QCMATRIX {row.name}"
        for (low, high), value in row.products.items():
            pairs = dict.fromkeys([(low, high), (high, low)])
            yield from (_fields(names[one], names[other], value / len(pairs)) for one, other in pairs)
    if indicators := [
        f" IF {row.name} {names[row.violation_indicator]} 0"
        for row in listing.rows
        if row.violation_indicator is not None
    ]:
        yield from ("INDICATORS", *indicators)
    yield "ENDATA"


def _fields(first: str, second: str, value: float, kind: str = "") -> str:
    # The first name runs past the columns of fixed MPS, so that no reader takes the line for that format.
    return f" {kind:2} {first:<20} {second:<20} {figure(value)}"


def _columns(listing: Listing) -> Iterator[str]:
    entries: list[list[str]] = [[] for _ in listing.columns]
    for row in (listing.objective, *listing.rows):
        for number, value in row.linear.items():
            entries[number].append(_fields(listing.columns[number].name, row.name, value))
    for integer, run in groupby(zip(listing.columns, entries, strict=True), key=lambda pair: pair[0].integer):
        yield from ["    MARKER 'MARKER' 'INTORG'"] * integer
        yield from (line for _, lines in run for line in lines)
        yield from ["    MARKER 'MARKER' 'INTEND'"] * integer


def _bounds(column: MatrixColumn) -> Iterator[str]:
    """The BOUNDS lines of a variable. Both ends are stated, since readers differ on an integer variable's defaults."""

    def bound(kind: str, value: float | None = None) -> str:
        return f" {kind} {'BND':<20} {column.name}" if value is None else _fields("BND", column.name, value, kind)

    if column.binary or (column.lower, column.upper) == (-inf, inf):
        yield bound("BV" if column.binary else "FR")
    elif column.lower == column.upper:
        yield bound("FX", column.lower)
    else:
        yield bound("MI") if column.lower == -inf else bound("LO", column.lower)
        yield bound("PL") if column.upper == inf else bound("UP", column.upper)
