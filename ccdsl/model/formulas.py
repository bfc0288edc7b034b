"""Monotone Boolean formulas: `and`, `or` and "at least k" over numbered inequalities, with negations pushed inward."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from ccdsl.arrays import Bools, Floats


@dataclass(frozen=True)
class Gate:
    """True if at least `needed` of its parts are."""

    needed: int
    parts: tuple[Formula, ...]

    @property
    def is_conjunction(self) -> bool:
        return self.needed == len(self.parts)

    @cached_property
    def leaves(self) -> tuple[int, ...]:
        return tuple(leaf for part in self.parts for leaf in leaves_of(part))


Formula = Gate | int  # an int is the number of an inequality
TRUE, FALSE = Gate(0, ()), Gate(1, ())


def at_least(needed: int, parts: Iterable[Formula]) -> Formula:
    """The simplest such gate: without constants, and with no `and` directly in an `and`, or `or` in an `or`."""
    parts = list(parts)
    needed -= parts.count(TRUE)
    parts = [part for part in parts if part not in (TRUE, FALSE)]
    if not 0 < needed <= len(parts):
        return TRUE if needed <= 0 else FALSE
    if 1 < needed < len(parts):
        return Gate(needed, tuple(parts))
    is_or, merged = needed < len(parts), dict[Formula, None]()
    for part in parts:
        is_alike = isinstance(part, Gate) and (part.needed == 1 if is_or else part.is_conjunction)
        merged |= dict.fromkeys(part.parts if isinstance(part, Gate) and is_alike else (part,))
    return next(iter(merged)) if len(merged) == 1 else Gate(1 if is_or else len(merged), tuple(merged))


def all_of(parts: Iterable[Formula]) -> Formula:
    parts = list(parts)
    return at_least(len(parts), parts)


def any_of(parts: Iterable[Formula]) -> Formula:
    return at_least(1, parts)


def leaves_of(formula: Formula) -> tuple[int, ...]:
    """Its inequalities from left to right, each as often as it occurs."""
    return formula.leaves if isinstance(formula, Gate) else (formula,)


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, Gate) and formula.is_conjunction else (formula,)


def substituted(formula: Formula, change: Callable[[int], Formula]) -> Formula:
    if isinstance(formula, Gate):
        return at_least(formula.needed, (substituted(part, change) for part in formula.parts))
    return change(formula)


def truth_of(formula: Formula, holding: Bools) -> Bools:
    """Whether it is true, for each column of a table that has a row for each inequality."""
    if not isinstance(formula, Gate):
        return holding[formula]
    count = np.zeros(holding.shape[1:], np.min_scalar_type(len(formula.parts)))
    for part in formula.parts:
        count += truth_of(part, holding)
    return count >= formula.needed


def cheapest_branch(formula: Formula, costs: Floats) -> tuple[float, list[int]]:
    """Inequalities that together make the formula true, with the least sum of costs. A repeated one costs again."""
    if not isinstance(formula, Gate):
        return float(costs[formula]), [formula]
    if formula == FALSE:
        return np.inf, []
    options = sorted((cheapest_branch(part, costs) for part in formula.parts), key=lambda option: option[0])
    chosen = options[: formula.needed]
    return sum(cost for cost, _ in chosen), sorted({leaf for _, leaves in chosen for leaf in leaves})


def branches(formula: Formula, most: int) -> list[tuple[int, ...]] | None:
    """Every way to make the formula true, as the inequalities that it takes. None if there are more than `most`."""
    if not isinstance(formula, Gate):
        return [(formula,)]
    by_part = [branches(part, most) for part in formula.parts]
    known = [ways for ways in by_part if ways is not None]
    if len(known) < len(by_part):
        return None
    ways: dict[tuple[int, ...], None] = {}
    for tried, way in enumerate(_combined(known, formula.needed)):
        if tried == most:
            return None
        ways[way] = None
    return list(ways)


def _combined(by_part: list[list[tuple[int, ...]]], needed: int) -> Iterator[tuple[int, ...]]:
    for chosen in combinations(by_part, needed):
        for ways in product(*chosen):
            yield tuple(sorted({leaf for way in ways for leaf in way}))
