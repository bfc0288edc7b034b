"""The built-in functions, and powers."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats, Ints, any_by
from ccdsl.diagnostics import InputError, Span, did_you_mean
from ccdsl.frontend.elaborate import algebra, counting, expressions, layouts, reading, set_functions, statistic_calls
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.hints import instead_of_function
from ccdsl.frontend.elaborate.scope import STATISTICS, Value
from ccdsl.frontend.elaborate.values import as_rows, constants, finite, take
from ccdsl.frontend.syntax import tree
from ccdsl.model import Expr, Rows
from ccdsl.model.distributions.catalogue import SIGNATURES
from ccdsl.model.operators import OPERATORS, Operator

# The functions that are not in the table of operators, since they leave no node of their own in an expression.
_ARITY = {"sqrt": 1, "tan": 1, "floor": 1, "ceil": 1, "mod": 2, "sum": 1, "prod": 1}
_NAMES = (
    *(name for name, operator in OPERATORS.items() if not operator.infix),
    *_ARITY,
    *STATISTICS,
    *set_functions.NAMES,
    "count",
    "read",
)
_ROUNDING = 4 * np.finfo(float).eps


def call(node: tree.Call, frame: Frame) -> Value:
    name, span = node.function.name, node.span
    if name == "read":
        return reading.read_values(node, frame)
    if name == "count":
        return counting.count(node, frame)
    if name in STATISTICS:
        return statistic_calls.call(node, frame)
    if name in set_functions.NAMES:
        return set_functions.call(node, frame)
    _check_call(node, frame)
    argument = node.arguments[0]
    if name == "norm":
        return _norm(node, frame)
    if (operator := OPERATORS.get(name)) is not None:
        if operator.arity == 1:
            return of_one(operator, expressions.numeric(argument, frame), frame, span)
        return _of_several(operator, *_elements(node, frame), frame, span)
    match name:
        case "sum":
            owner, value, _ = layouts.elements(argument, frame)
            return algebra.add([(owner, value)], frame, span)
        case "prod":
            return algebra.product_by(*layouts.elements(argument, frame), frame, span)
        case "sqrt":
            return power(expressions.numeric(argument, frame), np.full(len(frame), 0.5), frame, span)
        case "tan":
            return _tangent(expressions.numeric(argument, frame), frame, span)
    return _stepwise(node, frame)


def power(base: Value, exponent: Value, frame: Frame, span: Span) -> Value:
    if isinstance(exponent, Rows):
        return _varying_power(base, exponent, frame, span)

    def on_data(values: Floats, rows: Ints) -> Floats:
        inner, powers = frame.take(rows), exponent[rows]
        inner.refuse((values == 0) & (powers < 0), "division-by-zero", "this is a negative power of zero", span)
        message = "this is a root, or a fractional power, of a negative number"
        inner.refuse((values < 0) & (powers % 1 != 0), "undefined-value", message, span)
        return finite(values**powers, inner, span)

    if not isinstance(base, Rows):
        return on_data(base, np.arange(len(frame)))
    finite(exponent, frame, span)
    graph, same = frame.scope.graph, exponent == 1
    # Where the exponent is 0 or 1 the base is set to 0, so no node is made, and 0^0 is 1.
    curved = algebra.scale(base, (~same & (exponent != 0)).astype(float), frame, span)
    raised = algebra.pointwise(curved, on_data, lambda node, row: graph.power(node, float(exponent[row])), frame, span)
    return algebra.add([(None, raised), (None, algebra.scale(base, same.astype(float), frame, span))], frame, span)


def _varying_power(base: Value, exponent: Rows, frame: Frame, span: Span) -> Value:
    graph = frame.scope.graph
    varies = graph.content(exponent) != 0
    positive = (graph.content(as_rows(base)) == 0) & (constants(as_rows(base)) > 0)
    message = "an exponent that holds a variable or a random variable needs a base that is a positive number"
    frame.refuse(
        varies & ~positive, "unsupported-power", message, span, "for a positive base b, write `exp(e * log(b))`"
    )
    fixed, varying = np.flatnonzero(~varies), np.flatnonzero(varies)
    inner = frame.take(varying)
    scaled = algebra.scale(exponent.take(varying), np.log(constants(as_rows(base))[varying]), inner, span)
    plain = power(take(base, fixed, span), constants(exponent)[fixed], frame.take(fixed), span)
    return algebra.add([(fixed, plain), (varying, of_one(OPERATORS["exp"], scaled, inner, span))], frame, span)


def of_one(operator: Operator, value: Value, frame: Frame, span: Span) -> Value:
    def on_data(values: Floats, rows: Ints) -> Floats:
        if (undefined := ~operator.is_defined_on(values, values)).any():
            frame.take(rows).refuse(undefined, "undefined-value", f"this is {operator.outside_domain}", span)
        return finite(operator.value(values), frame, span, rows)

    return algebra.pointwise(value, on_data, lambda node, _: frame.scope.graph.apply(operator.name, node), frame, span)


def _tangent(angle: Value, frame: Frame, span: Span) -> Value:
    graph = frame.scope.graph

    def on_data(angles: Floats, rows: Ints) -> Floats:
        at_pole = np.abs(np.cos(finite(angles, frame, span, rows))) <= _ROUNDING * np.abs(angles)
        frame.take(rows).refuse(at_pole, "undefined-value", "this is the tangent of an odd multiple of pi / 2", span)
        return np.tan(angles)

    def on_node(node: Expr, _: int) -> Expr:
        return graph.apply("divide", graph.apply("sin", node), graph.apply("cos", node))

    return algebra.pointwise(angle, on_data, on_node, frame, span)


def _norm(node: tree.Call, frame: Frame) -> Value:
    """The norm of nothing is 0."""
    span, order = node.span, _order_of_norm(node, frame)
    owner, value, inner = _elements(node, frame)
    if order != 2:
        value = of_one(OPERATORS["abs"], value, inner, span)
    if order == 1:
        return algebra.add([(owner, value)], frame, span)
    rows, owner = np.unique(owner, return_inverse=True)
    operator = OPERATORS["norm" if order == 2 else "max"]
    return algebra.add([(rows, _of_several(operator, owner, value, inner, frame.take(rows), span))], frame, span)


def _order_of_norm(node: tree.Call, frame: Frame) -> float:
    hint = "write `norm(..., p = 1)` or `norm(..., p = inf)`; without `p` it is Euclidean"
    first, *others = node.arguments
    if len(others) == 1 and layouts.is_array(first, frame):
        raise error("bad-call", "`norm` takes one array, or several numbers", node.span, hint)
    if not node.named:
        return 2.0
    if wrong := [given for place, given in enumerate(node.named) if place or given.name.name != "p"]:
        raise error("bad-call", "`norm` takes one named argument, `p`", wrong[0].span, hint)
    orders = expressions.numbers(node.named[0].value, frame.at(Place("the order of a norm")))
    faulty = ~np.isin(orders, (1, 2, np.inf)) | (orders != orders[:1])
    frame.refuse(
        faulty, "bad-call", "`p` must be 1, 2 or `inf`, and the same for all entries", node.named[0].span, hint
    )
    return float(orders[0]) if len(orders) else 2.0


def _stepwise(node: tree.Call, frame: Frame) -> Floats:
    """`floor`, `ceil` and `mod`, which take data only."""
    name = node.function.name
    inner = frame.at(Place(f"the argument of `{name}`", whole_arrays=frame.place.whole_arrays)).along(frame.open)
    first, *others = (finite(expressions.numbers(argument, inner), frame, argument.span) for argument in node.arguments)
    if name == "mod":
        frame.refuse(others[0] == 0, "division-by-zero", "this divides by zero", node.span)
        return np.mod(first, others[0])
    # 0.07 * 100 is a hair over 7 in binary, and its ceiling must still be 7.
    nearest = np.rint(first)
    return np.where(np.abs(first - nearest) <= _ROUNDING * np.abs(first), nearest, getattr(np, name)(first))


def _elements(node: tree.Call, frame: Frame) -> tuple[Ints, Value, Frame]:
    """The arguments listed, or the elements of one generator or array."""
    if len(node.arguments) == 1:
        return layouts.elements(node.arguments[0], frame)
    return layouts.items(tree.ListLiteral(node.span, node.arguments), frame)


def _of_several(operator: Operator, owner: Ints, value: Value, inner: Frame, frame: Frame, span: Span) -> Value:
    """A function of each group of elements."""
    name, graph = operator.name, frame.scope.graph
    lengths = np.bincount(owner, minlength=len(frame))
    frame.refuse(lengths == 0, "empty-extreme", f"this `{name}` runs over nothing, so it has no value", span)
    starts = np.cumsum(lengths) - lengths
    if not isinstance(value, Rows):
        values = operator.value_by_group(value, starts)
        return values if operator.selects else finite(values, frame, span)
    is_alone = (lengths == 1) & operator.selects
    curved = any_by(owner, graph.content(value) != 0, len(frame)) & ~is_alone
    rows, alone, within = np.flatnonzero(curved), np.flatnonzero(is_alone), np.flatnonzero(curved[owner])
    arguments = iter(algebra.nodes_of(value.take(within), inner.take(within), span))
    nodes = [graph.apply(name, *(next(arguments) for _ in range(length))) for length in lengths[rows].tolist()]
    parts: list[algebra.Part] = [
        (None, np.where(curved | is_alone, 0.0, operator.value_by_group(constants(value), starts))),
        (alone, value.take(starts[alone])),
        (rows, algebra.from_nodes(nodes, frame, span)),
    ]
    return algebra.add(parts, frame, span)


def _check_call(node: tree.Call, frame: Frame) -> None:
    name, given = node.function.name, len(node.arguments)
    operator = OPERATORS.get(name)
    if name not in _ARITY and (operator is None or operator.infix):
        raise _unknown_function(node, frame)
    if node.named and name != "norm":
        raise error("bad-call", f"`{name}` takes no named argument", node.named[0].span)
    arity = _ARITY[name] if operator is None else operator.arity
    if given != (arity or max(given, 1)):
        wanted = counted(arity, "argument") if arity else "one or more arguments"
        hint = f"write `{name}(... for i in I)`" if name in ("sum", "prod") else ""
        raise error("bad-call", f"`{name}` takes {wanted}, but has {given}", node.span, hint)


def _unknown_function(node: tree.Call, frame: Frame) -> InputError:
    name = node.function.name
    if name in ("all", "any"):
        return error("expected-value", f"a value is needed here, but `{name}(...)` is a condition", node.span)
    if name.lower() in SIGNATURES:
        message = f"`{name}` is a distribution, which belongs in a `random` statement"
        return error(
            "misplaced-law", message, node.span, f"write `random name ~ {name.lower()}(...)`, then use the name"
        )
    hint = instead_of_function(name) or did_you_mean(name, _NAMES) or f"the functions are {', '.join(_NAMES)}"
    if frame.scope.declares(name):
        hint = f"subscripts go in square brackets, `{name}[...]`, and a product needs `*`"
    return error("unknown-function", f"there is no function called `{name}`", node.function.span, hint)
