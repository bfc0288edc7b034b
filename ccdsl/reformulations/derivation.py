"""The facts that a method gives of its own work. They are made only when asked for, and set out elsewhere.

Formulas are plain text about the row `b + sum_j a_j * xi_j <= 0`, with `sqrt(...)`, `sum_j`, `^` and `_` as usual.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Expr
from ccdsl.program import Builder


@dataclass(frozen=True, eq=False)
class Assumption:
    """One that was checked and held, and what was found for each random number."""

    statement: str
    random: Ints | None = None
    found: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fact:
    symbol: str  # as in the formula; it may go on to its own definition
    value: float | Floats | Expr  # a number, a list of them, or a function of the variables
    meaning: str


@dataclass(frozen=True, eq=False)
class AllocatedRisk:
    """One random row of an entry, and its part of the risk."""

    row: int  # among the rows of the lowering's family
    risk: float
    derive: Callable[[], Derivation | None]


@dataclass(frozen=True, eq=False)
class Derivation:
    reason: str  # why the formula may stand for the probability
    formula: str = ""
    facts: tuple[Fact, ...] = ()
    write: Callable[[Builder], object] | None = None  # the rows that result, unless they have no closed form
    shares: tuple[AllocatedRisk, ...] = ()  # if the entry is treated row by row
