"""The steps that need no method: the event, and what kind it is."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from textwrap import dedent

import numpy as np

from ccdsl.model import ABSENT, ChanceConstraint, Model
from ccdsl.output.explanation.algebra import Writer
from ccdsl.output.explanation.notation import figure
from ccdsl.output.explanation.steps import Line, Source

MOST_ROWS = 4
_MOST_DISTRIBUTIONS = 5


def level_of(entry: ChanceConstraint) -> str:
    return f"{(100 - 100 * Decimal(repr(float(entry.risk[0])))).normalize():f}%"


def row_label(family: ChanceConstraint, row: int) -> str:
    """Its place in its entry, with its index values and side: "3 (`k = 2, upper side`)"."""
    comparison = family.comparisons[family.origin[row, 0]]
    details = family.row_name(row).removeprefix(" ".join(comparison.span.text.split()))[2:-1]
    return f"{row - np.searchsorted(family.owner, family.owner[row]) + 1}" + f" (`{details}`)" * bool(details)


def event_lines(entry: ChanceConstraint, writer: Writer) -> Iterator[Line]:
    first, _, rest = entry.span.text.partition("\n")
    yield from (Source(line) for line in [first, *("  " + line for line in dedent(rest).splitlines())] if line.strip())
    yield f"The level is {level_of(entry)}, so the event may fail with a risk of {figure(entry.risk[0])}."
    count, where = len(entry.rows), f"For `{entry.index.bindings(0)}`, with" if entry.index.sets else "With"
    if not count:
        yield "The event has no rows here, so it always holds."
        return
    yield f"{where} the data in and the terms collected, the event is" + f" these {count:,} rows" * (count > 1) + ":"
    for row in range(count)[:MOST_ROWS]:
        yield from [f"Row {row_label(entry, row)}:"] * (count > 1)
        yield writer.row(entry.rows.expression(row), entry.equality[row])
    yield from [f"... and {count - MOST_ROWS:,} more"] * (count > MOST_ROWS)


def kind_lines(entry: ChanceConstraint, lifted: Model) -> Iterator[Line]:
    rows, randomness = entry.rows, lifted.randomness
    random_rows = int(entry.rows_with_randomness().sum())
    if not random_rows:
        yield "Nothing in it is random."
        return
    sentences = [
        "An individual chance constraint: one random row."
        if random_rows == 1
        else f"A joint chance constraint: {random_rows:,} random rows must hold together."
    ]
    if len(rows) > random_rows:
        sentences.append(f"It also has {len(rows) - random_rows:,} without a random number.")
    if rows.nonlinear:
        sentences.append("It is not linear in its random numbers.")
    elif np.any(rows.variable[rows.random != ABSENT] != ABSENT):
        sentences.append("It is linear in its random numbers, and they multiply variables.")
    else:
        sentences.append("Its random numbers multiply no variable: only the right-hand side is random.")
    if entry.rows_with_recourse(lifted.variables).any():
        sentences.append("Its recourse variables are chosen after the outcome is known.")
    yield " ".join(sentences)
    distributions = Counter[tuple[str, str]]()
    for source, _, entries in randomness.by_source(randomness.underlying(rows.randoms())):
        dependent = len(entries) > 1 and source.distribution.is_fully_known and not source.distribution.independent
        distributions[source.name, source.distribution.name + ", dependent" * dependent] += len(entries)
    listed = [
        f"{count:,} of " * (count > 1) + f"`{name}` ({distribution})"
        for (name, distribution), count in distributions.items()
    ]
    more = ", and others" * (len(listed) > _MOST_DISTRIBUTIONS)
    yield f"Random numbers: {', '.join(listed[:_MOST_DISTRIBUTIONS])}{more}."
