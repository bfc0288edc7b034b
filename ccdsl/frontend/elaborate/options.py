"""`option` statements, and what follows `using`."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from pathlib import Path

import numpy as np

from ccdsl.diagnostics import did_you_mean
from ccdsl.frontend.elaborate import distribution_arguments, expressions
from ccdsl.frontend.elaborate.errors import error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.scope import Scope
from ccdsl.frontend.syntax import tree
from ccdsl.model import MethodSpec

_RULES: dict[str, tuple[Callable[[float], bool], str]] = {
    "seed": (lambda value: 0 <= value < 2**53 and value % 1 == 0, "a whole number from 0, below 2^53"),
    "time_limit": (lambda value: 0 < value < inf, "a positive number of seconds"),
    "gap": (lambda value: 0 <= value < inf, "a number from 0"),
    "confidence": (lambda value: 0 < value < 1, "between 0 and 1, such as 0.99 or 99%"),
}
_NAMES = ("method", "solver", *_RULES)


@np.errstate(all="ignore")
def method_spec(node: tree.Call) -> MethodSpec:
    """The method in a tree from `parse_method`."""
    return method_in(node, Scope(Path()))


def method_in(node: tree.Call, scope: Scope) -> MethodSpec:
    """The method that a call such as `scenario(samples = 500)` specifies."""
    name, frame = node.function.name, Frame.single(scope, Place("the argument of a method"))
    if node.arguments:
        message = f"the arguments of `{name}` need names"
        raise error("method-argument", message, node.arguments[0].span, f"write `{name}(name = value)`")
    arguments = {argument.name.name: distribution_arguments.word(argument.value, frame) for argument in node.named}
    return MethodSpec(name, arguments, node.span, {argument.name.name: argument.span for argument in node.named})


def option(statement: tree.OptionStatement, scope: Scope) -> MethodSpec | str | float:
    """The validated value of an `option` statement."""
    name, node = statement.name.name, statement.value
    if name not in _NAMES:
        hint = did_you_mean(name, _NAMES) or f"the options are {', '.join(_NAMES)}"
        raise error("unknown-option", f"there is no option called `{name}`", statement.name.span, hint)
    if name in _RULES:
        value = float(expressions.numbers(node, Frame.single(scope, Place("an option")))[0])
        allows, rule = _RULES[name]
        if not allows(value):
            raise error("bad-option", f"`{name}` must be {rule}, but is {value:.10g}", node.span)
        return int(value) if name == "seed" else value
    if name == "method" and isinstance(node, tree.Call):
        return method_in(node, scope)
    if not isinstance(node, tree.Name | tree.String):
        raise error("bad-option", f"{quoted(node.span)} is not the name of a {name}", node.span)
    word = node.name if isinstance(node, tree.Name) else node.value
    return MethodSpec(word, span=node.span) if name == "method" else word
