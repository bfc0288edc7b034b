"""What a reformulation reports of itself for `ccdsl explain`. It is computed only on request.

Formulas are plain text about the inequality `b + sum_j a_j * xi_j <= 0`, with `sqrt(...)`, `sum_j`, `^` and `_`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Expr
from ccdsl.program import Builder


@dataclass(frozen=True, eq=False)
class Assumption:
    """An assumption that was checked and holds, with the values that the check saw for each random variable."""

    statement: str
    random: Ints | None = None
    values: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fact:
    """The value and meaning of one symbol in a formula."""

    symbol: str  # as in the formula; it may go on to its own definition
    value: float | Floats | Expr  # a number, a list of them, or a function of the variables
    meaning: str


@dataclass(frozen=True, eq=False)
class AllocatedRisk:
    """The risk allocated to one inequality of a joint chance constraint."""

    row: int  # in the constraint's `rows`
    risk: float
    derive: Callable[[], Derivation | None]


@dataclass(frozen=True, eq=False)
class Derivation:
    """How one entry of a chance constraint becomes deterministic constraints."""

    reason: str  # why the formula may stand for the probability
    formula: str = ""
    facts: tuple[Fact, ...] = ()
    write: Callable[[Builder], object] | None = None  # the resulting constraints, if they have a closed form
    allocation: tuple[AllocatedRisk, ...] = ()  # if its inequalities are reformulated one by one
