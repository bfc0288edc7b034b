"""Makes tree nodes as the parser finishes each rule of the grammar."""

import math
import threading
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from lark import Token

from ccdsl.diagnostics import Diagnostic, InputError, SourceText, Span
from ccdsl.frontend.syntax import tree
from ccdsl.frontend.syntax.hints import VARIABLE_WORDS, not_an_attribute
from ccdsl.frontend.syntax.tokens import span_of

# What a rule matched, in order: nodes, and tokens for its punctuation and reserved words.
Parts: TypeAlias = list[Any]

_BOUNDS = {">=": "a lower bound", "<=": "an upper bound"}
_INT64_DIGITS = 18


class _Declared(NamedTuple):
    span: Span
    name: tree.Name
    domain: tree.Domain | None


class _Attribute(NamedTuple):
    span: Span
    description: str  # for messages
    value: tree.Expression | None


def _nodes(parts: Parts) -> tuple[Any, ...]:
    return tuple(part for part in parts if not isinstance(part, Token))


def _operators(parts: Parts) -> list[Any]:
    return [token.value for token in parts[1::2]]


def _error(message: str, span: Span, hint: str = "") -> InputError:
    return InputError(Diagnostic("syntax", message, span, hint))


class TreeBuilder(threading.local):
    """Methods are named after the grammar's rules and terminals. Each thread has its own `source`."""

    source: SourceText

    def _span(self, parts: Parts) -> Span:
        first, last = parts[0], parts[-1]
        start = (first.start_pos or 0) if isinstance(first, Token) else first.span.start
        end = (last.end_pos or 0) if isinstance(last, Token) else last.span.end
        return Span(self.source, start, end)

    def NAME(self, token: Token) -> tree.Name:
        return tree.Name(span_of(self.source, token), token.value)

    def STRING(self, token: Token) -> tree.String:
        return tree.String(self._span([token]), token.value[1:-1])

    def NUMBER(self, token: Token) -> tree.Number:
        span, text = span_of(self.source, token), token.value
        if text.isdigit() and len(text) <= _INT64_DIGITS:
            return tree.Number(span, int(text))
        if text.endswith("%"):
            # Shifting the exponent rounds once, so 99.9% is the very number 0.999.
            digits, _, exponent = text[:-1].lower().partition("e")
            text = f"{digits}e{int(exponent or 0) - 2}"
        value = float(text)
        if math.isinf(value):
            raise _error("this number is too large", span, "the limit is about 1.8e308")
        return tree.Number(span, value)

    def group(self, parts: Parts) -> tree.Expression:
        return replace(parts[1], span=self._span(parts))

    def tuple_literal(self, parts: Parts) -> tree.Tuple:
        return tree.Tuple(self._span(parts), _nodes(parts))

    def signed(self, parts: Parts) -> tree.Expression:
        return tree.Negate(self._span(parts), parts[1]) if parts[0].value == "-" else self.group(parts)

    def power(self, parts: Parts) -> tree.Exponentiation:
        return tree.Exponentiation(self._span(parts), parts[0], parts[2])

    def factors(self, parts: Parts) -> tree.Product:
        return tree.Product(self._span(parts), tuple(parts[::2]), ("*", *_operators(parts)))

    def terms(self, parts: Parts) -> tree.Addition:
        return tree.Addition(self._span(parts), tuple(parts[::2]), ("+", *_operators(parts)))

    def range(self, parts: Parts) -> tree.Range:
        return tree.Range(self._span(parts), parts[0], parts[2])

    def comparison(self, parts: Parts) -> tree.Relation:
        return tree.Relation(self._span(parts), tuple(parts[::2]), tuple(_operators(parts)))

    def membership(self, parts: Parts) -> tree.Membership:
        return tree.Membership(self._span(parts), parts[0], parts[-1], negated=parts[1].value == "not")

    def negation(self, parts: Parts) -> tree.Not:
        return tree.Not(self._span(parts), parts[1])

    def conjunction(self, parts: Parts) -> tree.And:
        return tree.And(self._span(parts), tuple(parts[::2]))

    def either(self, parts: Parts) -> tree.Or:
        return tree.Or(self._span(parts), tuple(parts[::2]))

    def conditional(self, parts: Parts) -> tree.Conditional:
        return tree.Conditional(self._span(parts), *parts[1::2])

    def slice(self, parts: Parts) -> tree.Slice:
        return tree.Slice(self._span(parts))

    def subscript(self, parts: Parts) -> tree.Subscript:
        return tree.Subscript(self._span(parts), parts[0], tuple(parts[2:-1:2]))

    def binding(self, parts: Parts) -> tree.Binding:
        if len(parts) > 1 and isinstance(parts[0], tree.Tuple):
            return tree.Binding(self._span(parts), None, parts[-1], parts[0])
        return tree.Binding(self._span(parts), parts[0] if len(parts) > 1 else None, parts[-1])

    def domain(self, parts: Parts) -> tree.Domain:
        nodes = _nodes(parts)
        if isinstance(nodes[-1], tree.Binding):
            return tree.Domain(self._span(parts), nodes, None)
        return tree.Domain(self._span(parts), nodes[:-1], nodes[-1])

    def generator(self, parts: Parts) -> tree.Generator:
        return tree.Generator(self._span(parts), parts[0], parts[2])

    def named_argument(self, parts: Parts) -> tree.NamedArgument:
        return tree.NamedArgument(self._span(parts), parts[0], parts[2])

    def call(self, parts: Parts) -> tree.Call:
        arguments = []
        named: dict[str, tree.NamedArgument] = {}
        for argument in parts[2:-1:2]:
            if not isinstance(argument, tree.NamedArgument):
                if named:
                    hint = "name it too, or move it before the named arguments"
                    raise _error("an argument without a name follows a named one", argument.span, hint)
                arguments.append(argument)
            elif named.setdefault(argument.name.name, argument) is not argument:
                raise _error(f"the argument `{argument.name.name}` is given twice", argument.span)
        return tree.Call(self._span(parts), parts[0], tuple(arguments), tuple(named.values()))

    def list_literal(self, parts: Parts) -> tree.ListLiteral:
        return tree.ListLiteral(self._span(parts), tuple(parts[1:-1:2]))

    def list_comprehension(self, parts: Parts) -> tree.ListComprehension:
        return tree.ListComprehension(self._span(parts), parts[1], parts[3])

    def set_literal(self, parts: Parts) -> tree.SetLiteral:
        return tree.SetLiteral(self._span(parts), tuple(parts[1:-1:2]))

    def set_comprehension(self, parts: Parts) -> tree.SetComprehension:
        return tree.SetComprehension(self._span(parts), parts[1], parts[3])

    def entry(self, parts: Parts) -> tree.TableEntry:
        return tree.TableEntry(self._span(parts), parts[0], parts[2])

    def table_literal(self, parts: Parts) -> tree.TableLiteral:
        entries = parts[1:-1:2]
        defaults = [entry for entry in entries if isinstance(entry.label, Token)]
        if len(defaults) > 1:
            raise _error("this table has a second `else`", defaults[1].span)
        labelled = tuple(entry for entry in entries if not isinstance(entry.label, Token))
        return tree.TableLiteral(self._span(parts), labelled, defaults[0].value if defaults else None)

    def method(self, parts: Parts) -> tree.Call:
        (method,) = parts
        return method if isinstance(method, tree.Call) else tree.Call(method.span, method, (), ())

    def declared(self, parts: Parts) -> _Declared:
        return _Declared(self._span(parts), parts[0], parts[2] if len(parts) > 1 else None)

    def bound(self, parts: Parts) -> _Attribute:
        return _Attribute(self._span(parts), _BOUNDS[parts[0].value], parts[1])

    def word(self, parts: Parts) -> _Attribute:
        (word,) = parts
        if word.name not in VARIABLE_WORDS:
            raise InputError(not_an_attribute(word.span))
        return _Attribute(word.span, f"`{word.name}`", None)

    def var_statement(self, parts: Parts) -> tree.VarStatement:
        declared, *attributes = _nodes(parts)
        given: dict[str, tree.Expression | None] = {}
        for attribute in attributes:
            if attribute.description in given:
                raise _error(f"`{declared.name.name}` is given {attribute.description} twice", attribute.span)
            given[attribute.description] = attribute.value
        lower, upper = map(given.get, _BOUNDS.values())
        integer, binary, recourse = (f"`{word}`" in given for word in VARIABLE_WORDS)
        span = self._span(parts)
        return tree.VarStatement(span, declared.name, declared.domain, lower, upper, integer, binary, recourse)

    def set_statement(self, parts: Parts) -> tree.SetStatement:
        return tree.SetStatement(self._span(parts), parts[1].name, parts[1].domain, parts[3])

    def param_statement(self, parts: Parts) -> tree.ParamStatement:
        return tree.ParamStatement(self._span(parts), parts[1].name, parts[1].domain, parts[3])

    def random_statement(self, parts: Parts) -> tree.RandomStatement:
        return tree.RandomStatement(self._span(parts), parts[1].name, parts[1].domain, parts[3])

    def let_statement(self, parts: Parts) -> tree.LetStatement:
        return tree.LetStatement(self._span(parts), parts[1].name, parts[1].domain, parts[3])

    def objective_statement(self, parts: Parts) -> tree.ObjectiveStatement:
        name = parts[1] if len(parts) > 2 else None
        return tree.ObjectiveStatement(self._span(parts), parts[0].value, name, parts[-1])

    def constraint_statement(self, parts: Parts) -> tree.ConstraintStatement:
        return tree.ConstraintStatement(self._span(parts), parts[1].name, parts[1].domain, parts[3])

    def chance_statement(self, parts: Parts) -> tree.ChanceStatement:
        method = parts[-1] if parts[-2].value == "using" else None
        return tree.ChanceStatement(self._span(parts), parts[1].name, parts[1].domain, parts[3], method)

    def option_statement(self, parts: Parts) -> tree.OptionStatement:
        return tree.OptionStatement(self._span(parts), parts[1], parts[3])
