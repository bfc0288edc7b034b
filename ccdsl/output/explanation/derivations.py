"""The steps that a method supplies: assumptions, risk allocation, formula, and the resulting constraints."""

from collections.abc import Iterator, Sequence

import numpy as np

from ccdsl.model import ABSENT, Affine, ChanceConstraint, Model
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.algebra import ExpressionWriter, numbers
from ccdsl.output.explanation.event import MOST_INEQUALITIES, inequality_label
from ccdsl.output.explanation.notation import AT_MOST, EQUALS, figure
from ccdsl.output.explanation.programs import auxiliary_definitions, program_lines
from ccdsl.output.explanation.steps import Item, Line, Step
from ccdsl.reformulations import Context, Reformulation
from ccdsl.reformulations.derivation import AllocatedRisk, Assumption, Derivation, Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities

_MOST_RANDOM_VARIABLES = 4
_MOST_LINES = 7  # once the constraints take this many lines, no further inequality of a joint event is shown
_FORMULA_SYMBOLS = {"a", "b", "xi"}


def assumption_lines(ledger: Sequence[Assumption], model: Model) -> Iterator[Line]:
    """The assumptions that were checked, each once, with the figures found for the first few random variables."""
    by_statement: dict[str, dict[int, str]] = {}
    for check in ledger:
        figures = by_statement.setdefault(check.statement, {})
        for slot, number in enumerate([] if check.random is None or not check.values else check.random.tolist()):
            text = ", ".join(f"{what} {figure(values[slot])}" for what, values in check.values.items())
            figures.setdefault(number, text)
    for statement, figures in by_statement.items():
        shown = [
            f"`{model.randomness.name(number)}` {figures[number]}" for number in list(figures)[:_MOST_RANDOM_VARIABLES]
        ]
        shown += [f"and {len(figures) - len(shown):,} more"] * (len(figures) > len(shown))
        yield Item(statement + f": {'; '.join(shown)}" * bool(shown))
    if not by_statement:
        yield "The method needs none here."


def _fact(fact: Fact, writer: ExpressionWriter) -> Item:
    if isinstance(fact.value, float | int):
        value = notation.number(fact.value)
    else:
        value = numbers(fact.value.tolist()) if isinstance(fact.value, np.ndarray) else writer.expression(fact.value)
    return Item(fact.meaning, notation.formula(fact.symbol) + EQUALS + value)


def formula_lines(derivation: Derivation, writer: ExpressionWriter) -> Iterator[Line]:
    yield derivation.reason
    if derivation.formula:
        yield notation.formula(derivation.formula)
    yield from (_fact(fact, writer) for fact in derivation.facts)


def _parts_of(
    constraint: ChanceConstraint, allocated: AllocatedRisk, context: Context, writer: ExpressionWriter
) -> Iterator[Line]:
    """One inequality in the standard form b + sum_j a_j * xi_j <= 0, with its b and its first a_j."""
    inequality = AffineInequalities.of(constraint.only_rows(np.array([allocated.row])), context)
    yield "In standard form, the inequality is a deterministic part plus a random part:"
    yield notation.formula("b + sum_j a_j * xi_j <= 0")
    if clashes := sorted(writer.names & _FORMULA_SYMBOLS):
        yield f"The symbol {clashes[0]} in these formulas is not the model's `{clashes[0]}`."
    yield _fact(Fact("b", inequality.certain.leaf(0), "the deterministic part"), writer)
    count, name = len(inequality.random), context.model.randomness.name(int(inequality.random[0]))
    others = f", the first of {count:,}" * (count > 1)
    yield _fact(Fact("a_1", inequality.coefficients.leaf(0), f"the coefficient of `{name}`{others}"), writer)


def _allocation_lines(derivation: Derivation, constraint: ChanceConstraint, writer: ExpressionWriter) -> Iterator[Line]:
    yield from formula_lines(derivation, writer)
    for allocated in derivation.allocation[:MOST_INEQUALITIES]:
        label = inequality_label(constraint, allocated.row)
        yield Item(f"inequality {label} is allocated a risk of {figure(allocated.risk)}")
    if (left_out := len(derivation.allocation) - MOST_INEQUALITIES) > 0:
        yield f"... and {left_out:,} more"


def _at_quantile(constraint: ChanceConstraint, allocated: AllocatedRisk, writer: ExpressionWriter) -> Iterator[Line]:
    """The quantile constraint of an inequality whose quantile has no closed form."""
    rows = constraint.rows.take(np.array([allocated.row]))
    random = rows.random != ABSENT
    part = writer.expression(Affine(rows.random[random], rows.variable[random], rows.coefficient[random]))
    yield notation.call("Q", part) + AT_MOST + writer.expression((-rows.certain_part()).leaf(0))
    yield f"Here Q is the quantile that the sum exceeds with probability {figure(allocated.risk)}, as in the formula."


def _steps_by_inequality(
    whole: Derivation, reformulation: Reformulation, context: Context, writer: ExpressionWriter
) -> Iterator[Step]:
    """The steps of a method that allocates the risk and then reformulates each inequality separately."""
    constraint, joint = reformulation.constraint, len(whole.allocation) > 1
    if whole.formula:
        yield Step("Risk allocation", tuple(_allocation_lines(whole, constraint, writer)))
    written: list[Line] = []
    formulas = set[str]()
    remaining = len(whole.allocation)
    for allocated in whole.allocation[:MOST_INEQUALITIES]:
        if len(written) > _MOST_LINES:
            break
        remaining -= 1
        derivation = allocated.derive() or Derivation(reformulation.summary)
        if derivation.formula not in formulas:
            formulas.add(derivation.formula)
            risk = [f"The risk allocated to this inequality is {figure(allocated.risk)}."] * bool(whole.formula)
            lines = (*risk, *_parts_of(constraint, allocated, context, writer), *formula_lines(derivation, writer))
            yield Step("The formula" + f", for inequality {inequality_label(constraint, allocated.row)}" * joint, lines)
        written += [f"Inequality {inequality_label(constraint, allocated.row)}:"] * joint
        written += (
            program_lines(derivation.write, writer) if derivation.write else _at_quantile(constraint, allocated, writer)
        )
    written += [f"... and {remaining:,} more, each reformulated separately in the same way."] * bool(remaining)
    yield Step("With the data substituted", (*written, *auxiliary_definitions(context.model, writer)))


def derivation_steps(
    reformulation: Reformulation, entry: int, context: Context, writer: ExpressionWriter
) -> Iterator[Step]:
    """The steps from the method's formula to the deterministic constraints of one entry."""
    whole = reformulation.derive(entry)
    if whole.allocation:
        yield from _steps_by_inequality(whole, reformulation, context, writer)
        return
    general = ["Write the event as g_i(x, xi) <= 0, with decision variables x and random variables xi."]
    lines = (*general * ("g_i" in whole.formula), *formula_lines(whole, writer))
    if whole.write is None:
        numerical = "It has no closed form: it is evaluated at each point that the solver tries."
        yield Step("The formula", (*lines, numerical, *auxiliary_definitions(context.model, writer)))
    else:
        yield Step("The formula", lines)
        yield Step(
            "With the data substituted",
            (*program_lines(whole.write, writer), *auxiliary_definitions(context.model, writer)),
        )
