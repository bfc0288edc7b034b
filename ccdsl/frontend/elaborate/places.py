"""Checks that a random variable, a variable or a recourse variable may appear where it does."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.scope import Scope, Variable, names_in, nodes_in
from ccdsl.frontend.syntax import tree

# The mean is offered only where it is the usual question. A limit on the mean fails about half the time.
_CHANCE = "state a chance constraint, `chance name: P(... <= ...) >= 0.95`"
_INSTEAD_OF_RANDOM = {
    "the objective": "take its mean with `E(...)` or its tail with `CVaR(..., 0.95)`, or `maximize P(... <= ...)`",
    "an ordinary constraint": _CHANCE,
    "a bound": f"leave out this bound, and {_CHANCE}",
    "a param": "write `let` in place of `param`, and use the name inside `P(...)` or `E(...)`",
    "a condition": "a value cannot branch on the outcome, but an event can: `if ... then a <= x else b <= x`, "
    "or `count(... for i in I) >= 2`",
}
_INSTEAD_OF_VARIABLE = {
    "a condition": "state the cases with `or`: `x <= 1 or y >= 2` says that y is at least 2 if x is over 1",
    "what a `count` is compared with": "give a number, and try several with `ccdsl sweep`",
    "the argument of `floor`": "declare `var k integer` and require `k <= x <= k + 0.999`",
    "the argument of `ceil`": "declare `var k integer` and require `k - 0.999 <= x <= k`",
    "the argument of `mod`": "for a whole `x`, declare `var k integer`, and use `x - b * k` between 0 and `b - 1`",
}


def check_place(node: tree.Name | tree.Subscript, content: Ints, verb: str, frame: Frame) -> None:
    """Refuse a random variable, a variable or a recourse variable where the frame's place does not permit one."""
    permits = frame.place.permits
    if frame.place.averaged and permits & VARIABLE:
        permits |= RECOURSE
    barred = content & (RANDOM | VARIABLE | RECOURSE) & ~permits
    if not barred.any():
        return
    row, place = int(barred.nonzero()[0][0]), frame.place.name
    name = node.name if isinstance(node, tree.Name) else node.base.name
    if barred[row] & RANDOM:
        code = "random-outside-chance"
        message = (
            f"`{name}` {verb} a random variable, which may appear only inside `P(...)` or a statistic such as `E(...)`"
        )
        hint = _INSTEAD_OF_RANDOM.get(place, "give a number that is known in advance")
        if not permits:
            message = f"`{name}` {verb} a random variable, but {place} may contain only data"
    elif barred[row] & VARIABLE:
        code, message = "variable-in-data", f"`{name}` {verb} a variable, but {place} may contain only data"
        hint = "a variable has no value until the model is solved; use it in a `let`, a constraint or the objective"
        hint = _INSTEAD_OF_VARIABLE.get(place, hint)
    else:
        code, message = "recourse-outside-chance", f"`{name}` {verb} a recourse variable, which cannot be in {place}"
        hint = "it is chosen after the uncertainty is observed, so it has no value here"
    raise frame.error(row, code, message, node.span, hint)


@contextmanager
def hints_for_balances(body: tree.Expression, scope: Scope) -> Iterator[None]:
    """Gives a better hint where a comparison in a `constraint` or an event is refused, and looks like a balance."""
    try:
        yield
    except InputError as failure:
        fault = failure.diagnostics[0]
        if fault.span is None or not (fault.hint == _CHANCE or fault.code == "random-equality"):
            raise
        for node in nodes_in(body, tree.Relation):
            if node.span.start <= fault.span.start < node.span.end:
                hint = stock_hint(node, scope, only_if_clear=fault.hint != _CHANCE or "==" not in node.operators)
                if not hint and scope.mentions_recourse(node):
                    hint = f"{fault.hint}; if this defines a recourse variable, state it in a `constraint`"
                raise InputError(replace(fault, hint=hint or fault.hint)) from None
        raise


def stock_hint(relation: tree.Expression, scope: Scope, only_if_clear: bool) -> str:
    """Advice on a comparison in which an ordinary variable would have to follow the outcome.

    That is clear of one that stands there with two different subscripts, and is likely of one that is a whole side.
    """
    ordinary = {
        name
        for name in names_in(relation)
        if isinstance(symbol := scope.symbols.get(name), Variable) and not symbol.content & RECOURSE
    }
    entries: dict[str, set[str]] = {}
    for node in nodes_in(relation, tree.Subscript):
        if node.base.name in ordinary and not all(isinstance(index, tree.Number) for index in node.indexes):
            entries.setdefault(node.base.name, set()).add("".join(node.span.text.split()))
    sides = relation.operands if isinstance(relation, tree.Relation) else ()
    bases = [side.base if isinstance(side, tree.Subscript) else side for side in sides]
    alone = [base.name for base in bases if isinstance(base, tree.Name) and base.name in ordinary]
    repeated = [name for name, written in entries.items() if len(written) > 1]
    is_equation = isinstance(relation, tree.Relation) and "==" in relation.operators
    names = [name for name in alone if name in repeated] or (repeated if is_equation else [])
    if not names and only_if_clear:
        return ""
    subject = f"`{names[0]}`" if (names := names or alone) else "a variable here"
    return (
        f"an ordinary `var` is fixed before the outcome is known; if {subject} follows from the outcome, as a stock "
        f"does, declare it `recourse`{'' if is_equation else ', define it with `==`,'} and move its bounds into a "
        "chance constraint, `P(... >= 0) >= 0.95`"
    )
