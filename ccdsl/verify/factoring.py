"""The probability that a formula is false, when its inequalities fall into independent groups with truth tables.

Parts that share no group combine directly. Otherwise the formula is factored on the states of a group that they share,
as in the pivotal decomposition of reliability theory.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.formulas import FALSE, TRUE, Formula, Gate, leaves_of, substituted
from ccdsl.verify.truth_tables import TruthTable

_MOST_LEAVES_VISITED = 300_000  # about a second
_MOST_DEPTH = 200


class _TooEntangled(Exception):
    pass


def factored_failure(formula: Formula, groups: Sequence[tuple[Sequence[int], TruthTable]]) -> Floats | None:
    """The probability, with its least and greatest value. None if it would take too long."""
    try:
        return np.clip(_Factoring(groups).failure(formula, 0), 0.0, 1.0)
    except _TooEntangled:
        return None


class _Factoring:
    def __init__(self, groups: Sequence[tuple[Sequence[int], TruthTable]]) -> None:
        self._groups, self._visited = groups, 0
        self._group_of = {leaf: number for number, (leaves, _) in enumerate(groups) for leaf in leaves}
        self._known: dict[Formula, Floats] = {TRUE: np.zeros(3), FALSE: np.ones(3)}

    def failure(self, formula: Formula, depth: int) -> Floats:
        if formula not in self._known:
            parts = formula.parts if isinstance(formula, Gate) else (formula,)
            uses = Counter(group for part in parts for group in {self._group_of[leaf] for leaf in leaves_of(part)})
            pivot, count = uses.most_common(1)[0]
            if isinstance(formula, Gate) and count == 1:
                self._known[formula] = self._of_independent(formula, depth)
            else:
                self._known[formula] = self._given_each_state(formula, pivot, depth)
        return self._known[formula]

    def _of_independent(self, gate: Gate, depth: int) -> Floats:
        """By the distribution of the number of parts that fail."""
        allowed = len(gate.parts) - gate.needed
        failed, too_many = np.zeros((allowed + 1, 3)), np.zeros(3)
        failed[0] = 1.0
        for part in gate.parts:
            failure = self.failure(part, depth + 1)
            too_many += failed[-1] * failure
            failed = failed * (1 - failure) + np.vstack([np.zeros(3), failed[:-1]]) * failure
        return too_many

    def _given_each_state(self, formula: Formula, group: int, depth: int) -> Floats:
        leaves, table = self._groups[group]
        total = np.zeros(3)
        for state, weights in zip(table.holding.T.tolist(), table.weights.T, strict=True):
            self._visited += len(leaves_of(formula)) + len(leaves)
            if self._visited > _MOST_LEAVES_VISITED or depth > _MOST_DEPTH:
                raise _TooEntangled
            total += weights * self.failure(_given(formula, dict(zip(leaves, state, strict=True))), depth + 1)
        return total


def _given(formula: Formula, holds: Mapping[int, bool]) -> Formula:
    return substituted(formula, lambda leaf: leaf if leaf not in holds else TRUE if holds[leaf] else FALSE)
