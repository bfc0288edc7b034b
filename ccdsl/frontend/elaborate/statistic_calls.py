"""The calls `E`, `variance`, `stdev`, `quantile`, `VaR`, `CVaR` and `P`."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate import expressions, levels
from ccdsl.frontend.elaborate.constant_statistics import as_numbers_if_exact, as_numbers_in_data
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.expectation import statistic_of
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, VARIABLE, StatisticCall
from ccdsl.frontend.elaborate.scope import STATISTICS, Value
from ccdsl.frontend.syntax import tree

_LET = "a `let`"  # whose statistics of no decision become data, so that bounds and levels may use them
_WITH_LEVEL = ("quantile", "cvar")


def call(node: tree.Call, frame: Frame) -> Value:
    name = node.function.name
    within = f"`{name}(...)`" if frame.place.permits else frame.place.name
    inner = frame.at(Place(within, frame.place.permits & VARIABLE | RANDOM, averaged=True))
    evaluate = frame.scope.probability_term if name == "P" else _of_value
    assert evaluate is not None
    value = evaluate(node, inner)
    if not frame.place.permits & VARIABLE:
        return as_numbers_in_data(value, frame, node.span)
    return as_numbers_if_exact(value, frame, node.span) if frame.place.name == _LET else value


def _of_value(node: tree.Call, frame: Frame) -> Value:
    name, kind = node.function.name, STATISTICS[node.function.name]
    named = [given.value for given in node.named if kind in _WITH_LEVEL and given.name.name in ("level", "p")]
    arguments = [*node.arguments, *named]
    if len(named) < len(node.named) or len(arguments) != 1 + (kind in _WITH_LEVEL) or not node.arguments:
        wanted = "an expression and a level" if kind in _WITH_LEVEL else "1 argument"
        hint = f"write `{name}(loss, 0.95)`" if kind in _WITH_LEVEL else ""
        raise error("bad-call", f"`{name}` takes {wanted}, but has {len(node.arguments + node.named)}", node.span, hint)
    value = expressions.numeric(arguments[0], frame)
    level, risk = (
        _level(name, arguments[1], frame) if kind in _WITH_LEVEL else (np.zeros(len(frame)), np.ones(len(frame)))
    )
    return statistic_of(
        value, lambda row: StatisticCall(kind, node.span, frame.where(row), float(level[row]), float(risk[row])), frame
    )


def _level(name: str, node: tree.Expression, frame: Frame) -> tuple[Floats, Floats]:
    level, risk = levels.with_complement(node, frame.at(Place(f"the level of `{name}`")))
    if (wrong := ~(((level > 0) | ((level == 0) & (name == "CVaR"))) & (risk > 0))).any():
        value, least = level[row := int(wrong.argmax())], "at least" if name == "CVaR" else "above"
        hint = f"for {value:g} percent write {value / 100:g} or {value:g}%" if 1 < value < 100 else ""
        message = f"the level of `{name}` must be {least} 0 and below 1, but this is {value:.15g}"
        raise frame.error(row, "bad-level", message, node.span, hint)
    if name != "quantile" and (low := (level > 0) & (level <= levels.LOW_LEVEL)).any():
        value, rest = level[row := int(low.argmax())], risk[int(low.argmax())]
        message = f"this `{name}` is about the highest {100 * rest:.10g}% of the losses"
        hint = f"for the worst {100 * value:.10g}%, the level is {rest:.10g}; a gain is the loss `-gain`"
        frame.scope.warn("low-level", message, node.span, hint, frame.where(row))
    return level, risk
