"""Prints the deterministic constraints of a derivation from the program that it builds."""

from collections.abc import Callable, Iterator

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.model import Model, Sum
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.algebra import ExpressionWriter, gap, shortened
from ccdsl.output.explanation.notation import AT_LEAST, AT_MOST, COMMA, EQUALS, TIMES, Math, figure
from ccdsl.output.explanation.steps import Line
from ccdsl.program import Builder, Program
from ccdsl.program.disjunctions import without_gates
from ccdsl.reformulations.individual.safety_factor import norm_of
from ccdsl.reformulations.lifting import LIFTED

_MOST_CONSTRAINTS = 6
_MOST_DEFINITIONS = 4


def _kinds(program: Program, writer: ExpressionWriter) -> Iterator[tuple[int, Callable[[int], Math]]]:
    """For each kind of constraint: how many there are, and a function that prints one."""
    cones, exponential, indicators = program.cones, program.exponential_cones, program.indicators

    def cone(k: int) -> Math:
        return writer.row(Sum((cones.heads.leaf(k), norm_of(cones.tails[cones.owner == k])), (-1.0, 1.0)))

    def exponential_cone(k: int) -> Math:
        exponent, scale = (writer.operand(part.leaf(k)) for part in (exponential.exponent, exponential.scale))
        limit = writer.expression(exponential.limit.leaf(k))
        return scale + TIMES + notation.call("exp", exponent + Math(" / ", "/") + scale) + AT_MOST + limit

    def indicator(k: int) -> Math:
        violated = writer.variable(int(indicators.violation_indicator[k])) + EQUALS + notation.number(1)
        return writer.row(indicators.rows.leaf(k)) + Math(" unless ", r"\text{ unless }") + violated

    yield len(indicators.rows), indicator
    yield len(program.nonlinear), lambda k: writer.row(program.nonlinear[k].expression, program.nonlinear[k].equality)
    yield len(cones.heads), cone
    yield len(exponential.limit), exponential_cone
    yield len(program.equalities), lambda k: writer.row(program.equalities.leaf(k), equality=True)
    # Inequalities with an auxiliary variable come first, since they show the method best.
    order = np.argsort(
        abs(program.inequalities.widened(program.width)[:, writer.width :]).sum(axis=1) == 0, kind="stable"
    )
    yield len(order), lambda k: writer.row(program.inequalities.leaf(int(order[k])))


def _new_variables(program: Program, writer: ExpressionWriter) -> Iterator[Line]:
    new = np.arange(writer.width, program.width)
    if len(new):
        kinds = []
        for k in new.tolist():
            low, high = program.lower[k], program.upper[k]
            limits = [f">= {figure(low)}"] * int(low > -np.inf) + [f"<= {figure(high)}"] * int(high < np.inf)
            limits = [f"fixed at {figure(low)}"] if low == high else limits
            kinds.append("binary" if program.integer[k] else " and ".join(limits) or "free")
        first, last = (writer.variable(int(k)).text for k in new[[0, -1]])
        subject = (
            f"`{first}` is an auxiliary variable" if len(new) == 1 else f"`{first}` to `{last}` are auxiliary variables"
        )
        distinct = list(dict.fromkeys(kinds))
        yield f"Here {subject} ({'; '.join(distinct) if len(distinct) <= 3 else 'each with its own bounds'})."


def _listed(numbers: Ints, writer: ExpressionWriter) -> Math:
    head, left_out, tail = shortened(numbers.tolist())
    return COMMA.between([*map(writer.variable, head), *gap(left_out), *map(writer.variable, tail)])


def program_lines(write: Callable[[Builder], object], writer: ExpressionWriter) -> Iterator[Line]:
    builder = Builder(writer.width)
    write(builder)
    program = without_gates(builder.build())
    if not (program.size[2] or program.lazy or program.oracles):
        yield "No constraint is needed."
    for count, printed in _kinds(program, writer):
        head, left_out, tail = shortened(range(count), _MOST_CONSTRAINTS)
        yield from map(printed, head)
        yield from [f"... {left_out:,} more constraints ..."] * bool(left_out)
        yield from map(printed, tail)
    first, left_out, last = shortened(program.oracles, _MOST_CONSTRAINTS)
    for one in (*first, *last):
        yield _listed(one.outputs, writer) + AT_LEAST + notation.call("f", _listed(one.inputs, writer))
    yield from [f"... and {left_out:,} more like these"] * bool(left_out)
    yield from _new_variables(program, writer)
    if program.lazy:
        yield (
            "There are too many linear constraints to write them all, so they are generated lazily: "
            "more are added whenever a solution violates them."
        )
    if program.oracles:
        yield (
            "Each f is a convex function that the formula gives. It is evaluated at each point that the solver "
            "proposes, and its tangent there is added as a linear constraint (Kelley's cutting planes)."
        )
    if program.smooth:
        yield "The formula is passed to the solver as a nonlinear constraint."
    if program.semidefinite:
        yield "There are semidefinite cones as well, which are not shown."


def auxiliary_definitions(lifted: Model, writer: ExpressionWriter) -> Iterator[Line]:
    """The constraints that define the auxiliary variables of nonlinear terms, for those that have been printed."""
    first = len(writer.model.variables)
    used = sorted(number for number in writer.shown if first <= number < writer.width)
    if used:
        definitions = next(constraint for constraint in lifted.constraints if constraint.name == LIFTED)
        yield "Nonlinear terms are replaced by auxiliary variables, which these constraints define:"
        for number in used[:_MOST_DEFINITIONS]:
            yield writer.row(definitions.rows.expression(number - first), definitions.equality[number - first])
        yield from [f"... and {len(used) - _MOST_DEFINITIONS:,} more"] * (len(used) > _MOST_DEFINITIONS)
