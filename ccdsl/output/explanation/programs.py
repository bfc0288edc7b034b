"""The rows that a derivation writes, read back from the program itself."""

from collections.abc import Callable, Iterator

import numpy as np

from ccdsl.model import Model, Sum
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.algebra import Writer, shortened
from ccdsl.output.explanation.notation import AT_MOST, EQUALS, TIMES, Math, figure
from ccdsl.output.explanation.steps import Line
from ccdsl.program import Builder, Program
from ccdsl.reformulations.individual.safety_factor import norm_of
from ccdsl.reformulations.lifting import LIFTED

_MOST_ROWS = 6
_MOST_DEFINITIONS = 4


def _kinds(program: Program, writer: Writer) -> Iterator[tuple[int, Callable[[int], Math]]]:
    """For each kind of row: how many there are, and how to write one."""
    cones, exponential, indicators = program.cones, program.exponential_cones, program.indicators

    def cone(k: int) -> Math:
        return writer.row(Sum((cones.heads.leaf(k), norm_of(cones.tails[cones.owner == k])), (-1.0, 1.0)))

    def exponential_cone(k: int) -> Math:
        exponent, scale = (writer.operand(own.leaf(k)) for own in (exponential.exponent, exponential.scale))
        limit = writer.expression(exponential.limit.leaf(k))
        return scale + TIMES + notation.call("exp", exponent + Math(" / ", "/") + scale) + AT_MOST + limit

    def indicator(k: int) -> Math:
        excuse = writer.variable(int(indicators.excuse[k])) + EQUALS + notation.number(1)
        return writer.row(indicators.rows.leaf(k)) + Math(" unless ", r"\text{ unless }") + excuse

    yield len(indicators.rows), indicator
    yield len(program.nonlinear), lambda k: writer.row(program.nonlinear[k].expression, program.nonlinear[k].equality)
    yield len(cones.heads), cone
    yield len(exponential.limit), exponential_cone
    yield len(program.equalities), lambda k: writer.row(program.equalities.leaf(k), equality=True)
    # Those that hold a new variable show the method best.
    order = np.argsort(
        abs(program.inequalities.widened(program.width)[:, writer.width :]).sum(axis=1) == 0, kind="stable"
    )
    yield len(order), lambda k: writer.row(program.inequalities.leaf(int(order[k])))


def _new_variables(program: Program, writer: Writer) -> Iterator[Line]:
    new = np.arange(writer.width, program.width)
    if len(new):
        kinds = []
        for k in new.tolist():
            low, high = program.lower[k], program.upper[k]
            limits = [f">= {figure(low)}"] * int(low > -np.inf) + [f"<= {figure(high)}"] * int(high < np.inf)
            kinds.append("0 or 1" if program.integer[k] else " and ".join(limits) or "of either sign")
        first, last = (writer.variable(int(k)).text for k in new[[0, -1]])
        subject = f"`{first}` is a new variable" if len(new) == 1 else f"`{first}` to `{last}` are new variables"
        distinct = list(dict.fromkeys(kinds))
        yield f"Here {subject} ({'; '.join(distinct) if len(distinct) <= 3 else 'each with its own bounds'})."


def program_lines(write: Callable[[Builder], object], writer: Writer) -> Iterator[Line]:
    builder = Builder(writer.width)
    write(builder)
    program = builder.build()
    if not (program.size[2] or program.lazy):
        yield "No row is needed."
    for count, row in _kinds(program, writer):
        head, left_out, tail = shortened(range(count), _MOST_ROWS)
        yield from map(row, head)
        yield from [f"... {left_out:,} more rows ..."] * bool(left_out)
        yield from map(row, tail)
    yield from _new_variables(program, writer)
    if program.lazy:
        yield "There are too many linear rows to write them all: more are added whenever a solution breaks them."
    if program.smooth:
        yield "The formula itself goes to the solver: it has no shorter form."
    if program.semidefinite:
        yield "There are semidefinite cones as well, which are not shown."


def stand_ins(lifted: Model, writer: Writer) -> Iterator[Line]:
    """What the stand-ins that have been written stand for."""
    first = len(writer.model.variables)
    used = sorted(number for number in writer.shown if first <= number < writer.width)
    if used:
        ties = next(family for family in lifted.constraints if family.name == LIFTED)
        yield "Nonlinear functions of the variables have stand-ins, which ordinary constraints tie to them:"
        for number in used[:_MOST_DEFINITIONS]:
            yield writer.row(ties.rows.expression(number - first), ties.equality[number - first])
        yield from [f"... and {len(used) - _MOST_DEFINITIONS:,} more"] * (len(used) > _MOST_DEFINITIONS)
