"""The steps that do not depend on the method: the event, and its structure."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from textwrap import dedent

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.model import ABSENT, ChanceConstraint, Model, Randomness
from ccdsl.model.formulas import Formula, Gate
from ccdsl.model.logic import LogicalEvent, comparisons_of, logical_entries
from ccdsl.model.parametric.sources import StandardSource, quantile_nodes
from ccdsl.output.explanation.algebra import ExpressionWriter, shortened
from ccdsl.output.explanation.notation import figure
from ccdsl.output.explanation.parametric import parametric_lines
from ccdsl.output.explanation.steps import Line, Quotation

MOST_INEQUALITIES = 4
_MOST_COMPARISONS = 6
_MOST_DISTRIBUTIONS = 5


def level_of(entry: ChanceConstraint) -> str:
    """The level as a percentage, with all its digits."""
    return f"{(100 - 100 * Decimal(repr(float(entry.risk[0])))).normalize():f}%"


def inequality_label(constraint: ChanceConstraint, row: int) -> str:
    """The number of an inequality within its entry, with its index values and side: "3 (`k = 2, upper side`)"."""
    comparison = constraint.comparisons[constraint.origin[row, 0]]
    details = constraint.inequality_name(row).removeprefix(" ".join(comparison.span.text.split()))[2:-1]
    return f"{row - np.searchsorted(constraint.owner, constraint.owner[row]) + 1}" + f" (`{details}`)" * bool(details)


def event_lines(entry: ChanceConstraint, writer: ExpressionWriter) -> Iterator[Line]:
    first, _, rest = entry.span.text.partition("\n")
    yield from (
        Quotation(line) for line in [first, *("  " + line for line in dedent(rest).splitlines())] if line.strip()
    )
    if entry.limits is not None:
        yield "This chance constraint keeps the variable that stands for the quantile on its safe side."
    yield f"The level is {level_of(entry)}, so the risk (violation probability) is at most {figure(entry.risk[0])}."
    yield from inequality_lines(entry, writer)


def inequality_lines(entry: ChanceConstraint, writer: ExpressionWriter) -> Iterator[Line]:
    yield from parametric_lines(entry, writer)
    count, where = len(entry.rows), f"For `{entry.index.bindings(0)}`, with" if entry.index.sets else "With"
    if not count:
        yield "The event has no inequalities here, so it always holds."
        return
    if logical_entries(entry)[0]:
        yield f"{where} the data substituted and like terms collected, the event has these comparisons:"
        yield from _disjunction_lines(LogicalEvent.of(entry), writer)
        return
    several = f" these {count:,} inequalities" * (count > 1)
    yield f"{where} the data substituted and like terms collected, the event is{several}:"
    for row in range(count)[:MOST_INEQUALITIES]:
        yield from [f"Inequality {inequality_label(entry, row)}:"] * (count > 1)
        yield writer.row(entry.rows.expression(row), entry.equality[row])
    yield from [f"... and {count - MOST_INEQUALITIES:,} more"] * (count > MOST_INEQUALITIES)


def _disjunction_lines(logic: LogicalEvent, writer: ExpressionWriter) -> Iterator[Line]:
    listed = logic.comparisons
    for row in range(len(listed.rows))[:_MOST_COMPARISONS]:
        yield f"Comparison {row + 1}{', which a tie fails' * bool(listed.strict[row])}:"
        yield writer.row(listed.rows.expression(row), listed.equality[row])
    if (left_out := len(listed.rows) - _MOST_COMPARISONS) > 0:
        yield f"... and {left_out:,} more"
    yield f"By their numbers, it holds if this is true: {_in_words(logic.formulas[0], is_outermost=True)}."


def _in_words(formula: Formula, is_outermost: bool = False) -> str:
    if not isinstance(formula, Gate):
        return str(formula + 1)
    head, left_out, tail = shortened(formula.parts, _MOST_COMPARISONS)
    parts = [*map(_in_words, head), *["..."] * bool(left_out), *map(_in_words, tail)]
    if 1 < formula.needed < len(formula.parts):
        return f"at least {formula.needed:,} of ({', '.join(parts)})"
    joined = (" and " if formula.is_conjunction else " or ").join(parts)
    return joined if is_outermost else f"({joined})"


def kind_lines(entry: ChanceConstraint, lifted: Model) -> Iterator[Line]:
    """What decides which methods apply: individual or joint, where the randomness enters, and its distributions."""
    is_logical, entry = logical_entries(entry)[0], comparisons_of(entry)
    rows, randomness = entry.rows, lifted.randomness
    random_count = int(entry.rows_with_randomness().sum())
    if not random_count:
        yield "Nothing in it is random."
        return
    sentences = [
        "An individual chance constraint: one random inequality."
        if random_count == 1
        else f"A joint chance constraint: {random_count:,} random inequalities must hold simultaneously."
    ]
    if is_logical:
        sentences = [f"A disjunctive event: not all of its {random_count:,} random comparisons need to hold."]
    if len(rows) > random_count:
        sentences.append(f"It also has {len(rows) - random_count:,} without a random variable.")
    if quantile_nodes(rows.nonlinear.values()):
        sentences.append("The shape of a distribution in it depends on the decisions (endogenous uncertainty).")
    elif rows.nonlinear:
        sentences.append("It is not linear in its random variables.")
    elif np.any(rows.variable[rows.random != ABSENT] != ABSENT):
        sentences.append(
            "It is linear in its random variables, and they multiply decision variables (left-hand side uncertainty)."
        )
    else:
        sentences.append("Only the right-hand side is random: no random variable multiplies a decision variable.")
    if entry.rows_with_recourse(lifted.variables).any():
        sentences.append("Its recourse variables are chosen after the uncertainty is observed.")
    yield " ".join(sentences)
    yield distribution_sentence(rows.randoms(), randomness)


def distribution_sentence(ids: Ints, randomness: Randomness) -> str:
    distributions = Counter[tuple[str, str]]()
    for source, _, entries in randomness.by_source(randomness.underlying(ids)):
        dependent = len(entries) > 1 and source.distribution.is_fully_known and not source.distribution.independent
        family = source.family if isinstance(source, StandardSource) else source.distribution.name
        distributions[source.name, family + ", dependent" * dependent] += len(entries)
    listed = [
        f"{count:,} of " * (count > 1) + f"`{name}` ({distribution})"
        for (name, distribution), count in distributions.items()
    ]
    more = ", and others" * (len(listed) > _MOST_DISTRIBUTIONS)
    return f"Random variables: {', '.join(listed[:_MOST_DISTRIBUTIONS])}{more}."
