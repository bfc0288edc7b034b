"""Warnings about what is legal, but probably not what was meant."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Bools, Ints, any_by, distinct
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.events import EventComparison
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM, VARIABLE, Graph
from ccdsl.frontend.elaborate.levels import LOW_LEVEL
from ccdsl.frontend.elaborate.scope import Scope, Variable
from ccdsl.frontend.syntax import tree
from ccdsl.model import DERIVED, Apply, ChanceConstraint, Expr, Model, Rows
from ccdsl.model.expressions import randoms_in, walk


def check_level(constraint: ChanceConstraint, is_risk: bool, span: Span, frame: Frame) -> None:
    """Warn of a level so low that level and risk were probably confused."""
    if not (low := constraint.level <= LOW_LEVEL).any():
        return
    row = int(low.argmax())
    level, risk = constraint.level[row], constraint.risk[row]
    if is_risk:
        message = f"this lets the event happen {100 * risk:.10g}% of the time"
        hint = f"to make the event that likely, write `>= {risk:.10g}`; to make it rare, `<= {level:.10g}`"
    else:
        message = f"this asks the event to hold only {100 * level:.10g}% of the time"
        hint = f"if {level:.10g} is the risk that you accept, write `>= {risk:.10g}`"
    frame.scope.warn("low-level", message, span, hint, frame.where(row))


def check_randomness(
    constraint: ChanceConstraint, event: tree.Expression, written: frozenset[str], scope: Scope
) -> None:
    """Warn of a random variable that has dropped out of the event, and of an event that has none."""
    graph = scope.graph
    ids = _with_origins(constraint.rows, graph)[0]
    owners = distinct(graph.source_of[ids])
    present = {graph.sources[owner].name for owner in owners.tolist() if owner != DERIVED}
    for name in sorted(written - present):
        message = f"the random variable `{name}` has no effect on this event: it cancels out, or is multiplied by zero"
        scope.warn("ignored-random", message, event.span, "check its signs and its coefficients")
    if len(constraint.rows) and not scope.mentions_random(event):
        message = "this event contains no random variable, so its probability is 0 or 1"
        hint = (
            "use the random variable itself, not its mean, and declare a stock that follows from it `recourse`; "
            "a deterministic condition belongs in a `constraint`"
        )
        scope.warn("certain-event", message, event.span, hint)


def check_ties(piece: EventComparison, unsmoothed: Bools) -> None:
    """Warn of a strict comparison that may hold with equality.

    Only inequalities without an additive continuous random variable, the `unsmoothed` ones, can.
    """
    scope = piece.frame.scope
    rows = piece.rows.take(np.flatnonzero(unsmoothed))
    constant = (scope.graph.content(rows) & (RANDOM | VARIABLE) == VARIABLE).any()
    if constant or any(_has_plateau(node, scope.graph) for node in _with_origins(rows, scope.graph)[1]):
        cause = "a standard deviation of zero" if constant else "`min` or `max`"
        message = f"a tie violates this strict comparison, and with {cause} a tie can be likely"
        if piece.negated:
            message = f"a tie counts as part of this event, and with {cause} a tie can be likely"
        hint = "there may then be no optimal solution; state the margin that you need, as in `... >= 0.001`"
        scope.warn("likely-tie", message, piece.node.span, hint)


def check_names(file: tree.ModelFile, model: Model, substituted: Bools, scope: Scope) -> None:
    """Warn of variables that have no effect, and of names that are never used."""
    rows = [constraint.rows for constraint in model.constraints] + [constraint.rows for constraint in model.chances]
    rows += [constraint.rows for constraint in model.second_stage]
    if model.objective:
        rows += [model.objective.value, *([model.objective.event.rows] if model.objective.event else [])]
    used = substituted.copy()
    for part in rows:
        used[part.variables()] = True
    owner = np.repeat(
        np.arange(len(model.variables.statements)), [len(variable.index) for variable in model.variables.statements]
    )
    in_use = any_by(owner, used, len(model.variables.statements))
    idle = {
        variable.name
        for variable, is_used in zip(model.variables.statements, in_use, strict=True)
        if not is_used and len(variable.index)
    }
    for name, symbol in sorted(scope.symbols.items(), key=lambda pair: scope.declarations[pair[0]].start):
        span = scope.declarations[name]
        if isinstance(symbol, Variable) and name in idle:
            message = f"the variable `{name}` has no effect on the objective or on any constraint"
            scope.warn("unused-variable", message, span, "its value in the answer means nothing; use it, or remove it")
        elif file.mentions[name] == 1:
            scope.warn("unused-name", f"`{name}` is declared, but never used", span, "use it, or remove it")


def _with_origins(rows: Rows, graph: Graph) -> tuple[Ints, list[Expr]]:
    """The random variables and the expression nodes of some rows, including those inside derived random variables."""
    ids = latest = rows.randoms()
    nodes, seen = walk(rows.nonlinear.values()), set[int]()
    while derived := set(latest[graph.source_of[latest] == DERIVED].tolist()) - seen:
        seen |= derived
        roots = [graph.derived[random].expression for random in derived]
        nodes += walk(roots)
        latest = randoms_in(roots)
        ids = distinct(ids, latest)
    return ids, nodes


def _has_plateau(node: Expr, graph: Graph) -> bool:
    """Whether a node is a `min` or `max` of random and deterministic arguments, which gives it an atom."""
    if not (isinstance(node, Apply) and node.operator.selects):
        return False
    return len({graph.contents[argument] & RANDOM for argument in node.arguments}) > 1


def check_tails(model: Model, scope: Scope) -> None:
    """Warn of a CVaR that the model gains from: it was probably taken of a profit, for its low tail."""
    for span in dict.fromkeys(one.span for one in model.statistics if one.kind == "cvar" and one.side < 0 < one.level):
        message = "`CVaR` is the mean of the highest values, and this model gains as they rise"
        scope.warn("rewarded-tail", message, span, "for the mean of the lowest profits, write `-CVaR(-profit, 0.95)`")
