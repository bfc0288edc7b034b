"""The order in which to elaborate statements when a `let` uses a later one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from graphlib import TopologicalSorter

from ccdsl.frontend.elaborate.scope import names_in
from ccdsl.frontend.syntax import tree

Declaration = tree.SetStatement | tree.ParamStatement | tree.RandomStatement | tree.VarStatement | tree.LetStatement


class Postponed:
    """The statements, by position, that wait for a `let` further down: directly, or through one another."""

    def __init__(self, statements: Sequence[tree.Statement]) -> None:
        self._statements = statements
        self.declared_at: dict[str, int] = {}
        for position, statement in enumerate(statements):
            if isinstance(statement, Declaration):
                self.declared_at.setdefault(statement.name.name, position)
        self._needs: dict[int, set[int]] = {}
        self._last_needed = -1

    def needs(self, position: int) -> set[int]:
        """The declarations that a statement names and may use."""
        return {place for place in self._named(position) if self._may_use(position, place)}

    def hidden(self, position: int) -> frozenset[str]:
        """The names in a statement that are declared too late for it. They may still be its labels or indexes."""
        return frozenset(name for place, name in self._named(position).items() if not self._may_use(position, place))

    def looks_ahead(self, position: int) -> bool:
        """Whether a statement names itself or a later `let`, and may."""
        return max(self.needs(position), default=-1) >= position

    def awaits_broken(self, position: int) -> bool:
        """Whether a `let` names what a later `let` with a syntax error may have been meant to declare."""
        if not isinstance(statement := self._statements[position], tree.LetStatement):
            return False
        undeclared = set(names_in(statement)) - self.declared_at.keys()
        later = (other for other in self._statements[position:] if isinstance(other, tree.Broken))
        return any(other.span.text.startswith("let") and other.names & undeclared for other in later)

    def holds_up(self, position: int) -> bool:
        """Whether a statement must wait for one that is postponed."""
        return bool(self._needs) and not self._needs.keys().isdisjoint(self.needs(position))

    def add(self, position: int) -> None:
        self._needs[position] = self.needs(position)
        self._last_needed = max(self._last_needed, *self._needs[position])

    def release(self, reached: int) -> Iterator[list[int]]:
        """Once all that they need is reached: groups of statements that use each other, each after those it uses."""
        if not self._needs or reached < self._last_needed:
            return
        needs, self._needs = self._needs, {}
        groups = _strong_components({place: needed & needs.keys() for place, needed in needs.items()})
        group_of = {place: group for group in groups for place in group}
        earlier = {
            group: {group_of[other] for place in group for other in needs[place] if other in needs} - {group}
            for group in groups
        }
        yield from map(list, TopologicalSorter(earlier).static_order())

    def _named(self, position: int) -> dict[int, str]:
        names = names_in(self._statements[position])
        return {self.declared_at[name]: name for name in names if name in self.declared_at}

    def _may_use(self, position: int, place: int) -> bool:
        user, used = self._statements[position], self._statements[place]
        if place == position:
            return isinstance(user, tree.ParamStatement | tree.LetStatement)
        return place < position or (isinstance(user, tree.LetStatement) and isinstance(used, tree.LetStatement))


def _strong_components(needs: dict[int, set[int]]) -> list[tuple[int, ...]]:
    if len(needs) == 1:
        return [tuple(needs)]
    from scipy.sparse import coo_array, csgraph

    number = {place: at for at, place in enumerate(needs)}
    # The loops keep the list of edges from being empty.
    edges = [(number[place], number[other]) for place, needed in needs.items() for other in (place, *needed)]
    graph = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))))
    groups: dict[int, list[int]] = {}
    for place, component in zip(needs, csgraph.connected_components(graph, connection="strong")[1], strict=True):
        groups.setdefault(component, []).append(place)
    return list(map(tuple, groups.values()))
