"""The syntax tree. Every node starts with its span; parentheses leave no node.

Expressions, conditions and events share one syntax, and the elaborator decides what is allowed where.
Chains of one precedence are flat, so the depth of a tree does not grow with the length of a written sum.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ccdsl.diagnostics import Diagnostic, SourceText, Span

Comparator: TypeAlias = Literal["==", "!=", "<", "<=", ">", ">="]


@dataclass(frozen=True, slots=True)
class Node:
    span: Span


@dataclass(frozen=True, slots=True)
class Number(Node):
    """Finite and never negative. An `int` when written as digits alone; `5%` is already 0.05."""

    value: int | float


@dataclass(frozen=True, slots=True)
class String(Node):
    value: str


@dataclass(frozen=True, slots=True)
class Name(Node):
    name: str


@dataclass(frozen=True, slots=True)
class Slice(Node):
    """The `:` of `mu[k, :]`."""


@dataclass(frozen=True, slots=True)
class Subscript(Node):
    base: Name
    indexes: tuple[Expression | Slice, ...]


@dataclass(frozen=True, slots=True)
class Tuple(Node):
    """`(a, b)`, with two or more items."""

    items: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Negate(Node):
    """`-operand`. A leading plus leaves no node."""

    operand: Expression


@dataclass(frozen=True, slots=True)
class Addition(Node):
    """Two or more terms, each with its operator; the first operator is always "+"."""

    terms: tuple[Expression, ...]
    operators: tuple[Literal["+", "-"], ...]


@dataclass(frozen=True, slots=True)
class Product(Node):
    """Two or more factors, each with its operator; the first operator is always "*"."""

    factors: tuple[Expression, ...]
    operators: tuple[Literal["*", "/"], ...]


@dataclass(frozen=True, slots=True)
class Exponentiation(Node):
    base: Expression
    exponent: Expression


@dataclass(frozen=True, slots=True)
class Range(Node):
    """`low..high`."""

    low: Expression
    high: Expression


@dataclass(frozen=True, slots=True)
class Relation(Node):
    """`a <= b <= c`: `operators[k]` stands between `operands[k]` and `operands[k + 1]`."""

    operands: tuple[Expression, ...]
    operators: tuple[Comparator, ...]


@dataclass(frozen=True, slots=True)
class Membership(Node):
    """`element in collection`, or `not in` when negated."""

    element: Expression
    collection: Expression
    negated: bool


@dataclass(frozen=True, slots=True)
class Not(Node):
    operand: Expression


@dataclass(frozen=True, slots=True)
class And(Node):
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Or(Node):
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Conditional(Node):
    """`if condition then then else otherwise`."""

    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(frozen=True, slots=True)
class Binding(Node):
    """`name in set`, or `pattern in set`. Only a declaration may have neither, as in `cost[Grain]`."""

    name: Name | None
    set: Expression
    pattern: Tuple | None = None

    @property
    def is_named(self) -> bool:
        return self.name is not None or self.pattern is not None


@dataclass(frozen=True, slots=True)
class Domain(Node):
    """`i in I, j in J if condition`: after `for`, or in the brackets of a declaration."""

    bindings: tuple[Binding, ...]
    condition: Expression | None


@dataclass(frozen=True, slots=True)
class Generator(Node):
    """`element for domain`. It occurs only as the sole argument of a call."""

    element: Expression
    domain: Domain


@dataclass(frozen=True, slots=True)
class NamedArgument(Node):
    name: Name
    value: Expression


@dataclass(frozen=True, slots=True)
class Call(Node):
    """`function(arguments, named)`. Positional arguments come first, and no name is repeated."""

    function: Name
    arguments: tuple[Expression, ...]
    named: tuple[NamedArgument, ...]


@dataclass(frozen=True, slots=True)
class ListLiteral(Node):
    items: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class ListComprehension(Node):
    element: Expression
    domain: Domain


@dataclass(frozen=True, slots=True)
class SetLiteral(Node):
    """`{a, "b c", 3}`, and also `{}`."""

    items: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class SetComprehension(Node):
    element: Expression
    domain: Domain


@dataclass(frozen=True, slots=True)
class TableEntry(Node):
    label: Expression
    value: Expression


@dataclass(frozen=True, slots=True)
class TableLiteral(Node):
    """`{label: value, else: default}`."""

    entries: tuple[TableEntry, ...]
    default: Expression | None


Expression: TypeAlias = (
    Number
    | String
    | Name
    | Subscript
    | Tuple
    | Negate
    | Addition
    | Product
    | Exponentiation
    | Range
    | Relation
    | Membership
    | Not
    | And
    | Or
    | Conditional
    | Generator
    | Call
    | ListLiteral
    | ListComprehension
    | SetLiteral
    | SetComprehension
    | TableLiteral
)


@dataclass(frozen=True, slots=True)
class SetStatement(Node):
    name: Name
    domain: Domain | None
    value: Expression


@dataclass(frozen=True, slots=True)
class ParamStatement(Node):
    name: Name
    domain: Domain | None
    value: Expression


@dataclass(frozen=True, slots=True)
class RandomStatement(Node):
    name: Name
    domain: Domain | None
    distribution: Expression


@dataclass(frozen=True, slots=True)
class VarStatement(Node):
    """Each bound and each word is given at most once."""

    name: Name
    domain: Domain | None
    lower: Expression | None
    upper: Expression | None
    integer: bool
    binary: bool
    recourse: bool


@dataclass(frozen=True, slots=True)
class LetStatement(Node):
    name: Name
    domain: Domain | None
    value: Expression


@dataclass(frozen=True, slots=True)
class ObjectiveStatement(Node):
    sense: Literal["minimize", "maximize"]
    name: Name | None
    value: Expression


@dataclass(frozen=True, slots=True)
class ConstraintStatement(Node):
    name: Name
    domain: Domain | None
    body: Expression


@dataclass(frozen=True, slots=True)
class ChanceStatement(Node):
    """`body` is any expression: the elaborator checks that it reads `P(event) >= level`.

    `method` is what follows `using`; a bare name becomes a call without arguments.
    """

    name: Name
    domain: Domain | None
    body: Expression
    method: Call | None


@dataclass(frozen=True, slots=True)
class OptionStatement(Node):
    name: Name
    value: Expression


@dataclass(frozen=True, slots=True)
class Broken(Node):
    """Text that is no statement. It may have been meant to declare any of its `names`."""

    fault: Diagnostic
    names: frozenset[str]


Statement: TypeAlias = (
    SetStatement
    | ParamStatement
    | RandomStatement
    | VarStatement
    | LetStatement
    | ObjectiveStatement
    | ConstraintStatement
    | ChanceStatement
    | OptionStatement
    | Broken
)


@dataclass(frozen=True, slots=True)
class ModelFile:
    source: SourceText
    statements: tuple[Statement, ...]
    mentions: Mapping[str, int]  # how often each name is written
