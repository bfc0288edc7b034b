"""A decision diagram of a formula whose inequalities fall into independent groups, grown as it is needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.formulas import FALSE, TRUE, Formula, leaves_of, substituted

State = tuple[bool, ...]  # whether each inequality of a group holds


class DecisionDiagram:
    """Level k decides the inequalities of group k. A node is what is left of the formula after the levels before."""

    def __init__(self, formula: Formula, groups: Sequence[Sequence[int]]) -> None:
        self._groups = groups
        self._formulas: list[Formula] = []
        self._leaves: list[set[int]] = []
        self._numbers: dict[Formula, int] = {}
        self._children: dict[tuple[int, int, State], int] = {}
        self._true, self._false, self._root = map(self._node, (TRUE, FALSE, formula))
        self.work = 0  # the leaves of all the formulas that were simplified

    def _node(self, formula: Formula) -> int:
        if (number := self._numbers.setdefault(formula, len(self._formulas))) == len(self._formulas):
            self._formulas.append(formula)
            self._leaves.append(set(leaves_of(formula)))
        return number

    def _child(self, node: int, level: int, state: State) -> int:
        if (node, level, state) not in self._children:
            values = {leaf: TRUE if holds else FALSE for leaf, holds in zip(self._groups[level], state, strict=True)}
            child = node
            if not self._leaves[node].isdisjoint(values):
                self.work += len(leaves_of(self._formulas[node]))
                child = self._node(substituted(self._formulas[node], lambda leaf: values.get(leaf, leaf)))
            self._children[node, level, state] = child
        return self._children[node, level, state]

    def failure(
        self, states: Sequence[Sequence[State]], probabilities: Sequence[Floats], most_work: float = np.inf
    ) -> tuple[float, list[Floats]]:
        """The probability that the formula is false, and that probability given each state of each group.

        The latter leave out a constant for each group. NaN if the diagram grows past `most_work`.
        """
        reach: dict[int, float] = {self._root: 1.0}
        trail = []
        for level, (options, chances) in enumerate(zip(states, probabilities, strict=True)):
            edges = {node: [self._child(node, level, state) for state in options] for node in reach}
            if self.work > most_work:
                return np.nan, []
            trail.append((reach, edges))
            following: dict[int, float] = defaultdict(float)
            for node, children in edges.items():
                for child, chance in zip(children, chances.tolist(), strict=True):
                    following[child] += reach[node] * chance
            reach = {node: chance for node, chance in following.items() if node not in (self._true, self._false)}
        failures, conditional = {self._true: 0.0, self._false: 1.0}, []
        for (reach, edges), chances in zip(trail[::-1], probabilities[::-1], strict=True):
            below = np.array([[failures[child] for child in children] for children in edges.values()])
            below = below.reshape(len(edges), len(chances))
            conditional.append(np.fromiter(reach.values(), float, len(reach)) @ below)
            failures = {self._true: 0.0, self._false: 1.0, **dict(zip(edges, (below @ chances).tolist(), strict=True))}
        return failures[self._root], conditional[::-1]
