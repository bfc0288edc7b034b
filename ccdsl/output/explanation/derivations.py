"""The steps that a method supplies: assumptions, shares of the risk, the formula, and the rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from ccdsl.model import ABSENT, Affine, ChanceConstraint, Model
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.algebra import Writer, numbers
from ccdsl.output.explanation.event import MOST_ROWS, row_label
from ccdsl.output.explanation.notation import AT_MOST, EQUALS, figure
from ccdsl.output.explanation.programs import program_lines, stand_ins
from ccdsl.output.explanation.steps import Item, Line, Step
from ccdsl.reformulations import Context, Reformulation
from ccdsl.reformulations.derivation import AllocatedRisk, Assumption, Derivation, Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities

_MOST_NUMBERS = 4
_MOST_LINES = 7  # of rows, after which no further row of a joint event is begun
_LETTERS = {"a", "b", "xi"}


def assumption_lines(ledger: Sequence[Assumption], model: Model) -> Iterator[Line]:
    """A check may have been made several times, on different rows."""
    found: dict[str, dict[int, str]] = {}
    for check in ledger:
        own = found.setdefault(check.statement, {})
        for slot, number in enumerate([] if check.random is None or not check.found else check.random.tolist()):
            own.setdefault(number, ", ".join(f"{what} {figure(values[slot])}" for what, values in check.found.items()))
    for statement, own in found.items():
        shown = [f"`{model.randomness.name(number)}` {own[number]}" for number in list(own)[:_MOST_NUMBERS]]
        shown += [f"and {len(own) - len(shown):,} more"] * (len(own) > len(shown))
        yield Item(statement + f": {'; '.join(shown)}" * bool(shown))
    if not found:
        yield "The method needs none here."


def _fact(fact: Fact, writer: Writer) -> Item:
    if isinstance(fact.value, float | int):
        value = notation.number(fact.value)
    else:
        value = numbers(fact.value.tolist()) if isinstance(fact.value, np.ndarray) else writer.expression(fact.value)
    return Item(fact.meaning, notation.formula(fact.symbol) + EQUALS + value)


def _formula_lines(derivation: Derivation, writer: Writer) -> Iterator[Line]:
    yield derivation.reason
    if derivation.formula:
        yield notation.formula(derivation.formula)
    yield from (_fact(fact, writer) for fact in derivation.facts)


def _parts_of(family: ChanceConstraint, share: AllocatedRisk, context: Context, writer: Writer) -> Iterator[Line]:
    rows = AffineInequalities.of(family.only_rows(np.array([share.row])), context)
    yield "With all its terms on the smaller side, the row is a certain part plus a random part:"
    yield notation.formula("b + sum_j a_j * xi_j <= 0")
    if clashes := sorted(writer.names & _LETTERS):
        yield f"The letters of a formula are its own: its {clashes[0]} is not the model's `{clashes[0]}`."
    yield _fact(Fact("b", rows.certain.leaf(0), "the certain part"), writer)
    count, name = len(rows.random), context.model.randomness.name(int(rows.random[0]))
    others = f", the first of {count:,}" * (count > 1)
    yield _fact(Fact("a_1", rows.loading.leaf(0), f"the coefficient of `{name}`{others}"), writer)


def _share_lines(derivation: Derivation, family: ChanceConstraint, writer: Writer) -> Iterator[Line]:
    yield from _formula_lines(derivation, writer)
    for share in derivation.shares[:MOST_ROWS]:
        yield Item(f"row {row_label(family, share.row)} may fail with a risk of {figure(share.risk)}")
    yield from [f"... and {len(derivation.shares) - MOST_ROWS:,} more"] * (len(derivation.shares) > MOST_ROWS)


def _at_quantile(family: ChanceConstraint, share: AllocatedRisk, writer: Writer) -> Iterator[Line]:
    """For a row whose quantile has no closed form."""
    rows = family.rows.take(np.array([share.row]))
    random = rows.random != ABSENT
    part = writer.expression(Affine(rows.random[random], rows.variable[random], rows.coefficient[random]))
    yield notation.call("Q", part) + AT_MOST + writer.expression((-rows.certain_part()).leaf(0))
    yield f"Here Q is the value that the sum exceeds with a risk of {figure(share.risk)}, as in the formula."


def _steps_by_rows(whole: Derivation, reformulation: Reformulation, context: Context, writer: Writer) -> Iterator[Step]:
    family, joint = reformulation.constraint, len(whole.shares) > 1
    if whole.formula:
        yield Step("Sharing the risk", tuple(_share_lines(whole, family, writer)))
    rows: list[Line] = []
    formulas = set[str]()
    waiting = len(whole.shares)
    for share in whole.shares[:MOST_ROWS]:
        if len(rows) > _MOST_LINES:
            break
        waiting -= 1
        own = share.derive() or Derivation(reformulation.summary)
        if own.formula not in formulas:
            formulas.add(own.formula)
            risk = [f"This row's risk is {figure(share.risk)}."] * bool(whole.formula)
            lines = (*risk, *_parts_of(family, share, context, writer), *_formula_lines(own, writer))
            yield Step("The formula" + f", for row {row_label(family, share.row)}" * joint, lines)
        rows += [f"Row {row_label(family, share.row)}:"] * joint
        rows += program_lines(own.write, writer) if own.write else _at_quantile(family, share, writer)
    rows += [f"... and {waiting:,} more, each treated alone in the same way."] * bool(waiting)
    yield Step("With the numbers in", (*rows, *stand_ins(context.model, writer)))


def derivation_steps(reformulation: Reformulation, entry: int, context: Context, writer: Writer) -> Iterator[Step]:
    whole = reformulation.derive(entry) if reformulation.derive else Derivation(reformulation.summary)
    if whole.shares:
        yield from _steps_by_rows(whole, reformulation, context, writer)
        return
    general = ["Write the rows of the event as g_i(x, xi) <= 0, with variables x and random numbers xi."]
    lines = (*general * ("g_i" in whole.formula), *_formula_lines(whole, writer))
    if whole.write is None:
        numerical = "It has no closed form: it is evaluated at each point that the search tries."
        yield Step("The formula", (*lines, numerical, *stand_ins(context.model, writer)))
    else:
        yield Step("The formula", lines)
        yield Step("With the numbers in", (*program_lines(whole.write, writer), *stand_ins(context.model, writer)))
