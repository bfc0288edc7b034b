"""Replaces variables by the expressions that define them. The result is what writing those in their place gives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.errors import MAX_STORED, check_size, error
from ccdsl.frontend.elaborate.expectation import statistic_of
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import DEFERRED, RECOURSE, Graph
from ccdsl.frontend.elaborate.reapplication import reapplied
from ccdsl.frontend.elaborate.row_store import RowStore
from ccdsl.frontend.elaborate.schedule import Schedule
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import as_rows, check_terms, finite, only_terms
from ccdsl.model import ABSENT, Affine, Expr, Power, Rows, Sum
from ccdsl.model.expressions import children, variables_in
from ccdsl.model.rows import ROUNDING

# Each step of `wealth * (1 + rate) - spent` derives a coefficient for every earlier decision. That keeps it affine in
# the decisions, at a cost that grows with the square of the horizon, so in a longer recurrence the products are nodes.
_MOST_COMPOUNDED = 64


@dataclass(frozen=True, eq=False)
class RecourseDefinitions:
    """Variable `ids[k]` equals row `k` of `rows`, which was written at `span` for row `k` of the frame."""

    ids: Ints
    rows: Rows
    frame: Frame
    span: Span


class Substitution:
    """The closed forms of defined variables, in terms of the other variables and the random variables."""

    def __init__(self, graph: Graph, count: int, rounding: float = ROUNDING, opens_nodes: bool = True) -> None:
        """Variables have ids below `count`. A sum that cancels to `rounding` times its terms is taken as zero.

        Unless it `opens_nodes`, no defined variable may stand in a node. If it does, they are recourse variables.
        """
        self.defined = np.zeros(count + 1, bool)  # ABSENT reads the last
        self._graph, self._rounding = graph, rounding
        self._stale = RECOURSE | DEFERRED if opens_nodes else 0
        self._compounds = True
        self._doubtful: tuple[Bools, float] | None = None
        self._store = RowStore(count)
        self._slots: dict[Expr, int] = {}  # of the nodes that are rewritten already

    def define(self, parts: Sequence[RecourseDefinitions]) -> bool:
        """Work out definitions that may use one another. False if they do so in a cycle."""
        ids = np.concatenate([np.zeros(0, np.int64), *(part.ids for part in parts)])
        starts = np.cumsum([0, *(len(part.ids) for part in parts)])
        number = np.full(len(self.defined), ABSENT)
        number[ids] = np.arange(len(ids))
        self.defined[ids] = True
        schedule = Schedule(len(ids))
        for part, start in zip(parts, starts, strict=False):
            row, needed = uses(part.rows, self._graph)
            among = number[needed] != ABSENT
            schedule.wait(start + row[among], number[needed[among]])
        rounds = [schedule.ready(np.arange(len(ids)))]
        while len(rounds[-1]):
            rounds.append(schedule.finish(rounds[-1]))
        if not schedule.finished.all():
            return False
        multiplies = np.concatenate(
            [np.zeros(0, bool), *(_has_products(part.rows, self.defined[part.rows.variable]) for part in parts)]
        )
        self._compounds = sum(bool(multiplies[ready].any()) for ready in rounds) <= _MOST_COMPOUNDED
        for ready in rounds:
            owner = np.searchsorted(starts, ready, side="right") - 1
            for at in dict.fromkeys(owner.tolist()):
                part, chosen = parts[at], ready[owner == at] - starts[at]
                self._store.put(
                    part.ids[chosen], self.apply(part.rows.take(chosen), part.frame.take(chosen), part.span)
                )
                check_stored(self._store, part.frame, part.span)
        self._compounds = True
        return True

    def cancel_readily(self, variables: Bools, rounding: float) -> None:
        """Allow more rounding in the terms of some variables, where a trace that is left would change the meaning."""
        self._doubtful = np.append(variables, np.zeros(len(self.defined) - len(variables), bool)), rounding

    def closed_forms(self, ids: Ints) -> Rows:
        return self._store.take(ids)

    def apply(self, rows: Rows, frame: Frame, span: Span, rounding: float | None = None) -> Rows:
        """The rows without any defined variable."""
        stale = {row: node for row, node in rows.nonlinear.items() if self._is_stale(node)}
        replaced = self.defined[rows.variable]
        if not stale and not replaced.any():
            return rows
        self._rewrite(stale, frame, span)
        plain = replace(
            only_terms(rows, ~replaced),
            nonlinear={row: node for row, node in rows.nonlinear.items() if row not in stale},
        )
        if (uncertain := replaced & (rows.random != ABSENT)).any():
            # A coefficient such as 1 + r multiplies as a whole, as it does when it is written.
            pair = rows.row * len(self.defined) + rows.variable
            uncertain = np.isin(pair, pair[uncertain])
            products = self._products(only_terms(rows, uncertain), frame, span)
            plain = algebra.add_rows([(None, plain), products], frame, span)
        certain = replaced & ~uncertain
        row = np.append(rows.row[certain], np.array(list(stale), np.int64))
        slots = np.append(rows.variable[certain], np.array([self._slots[node] for node in stale.values()], np.int64))
        weights = np.append(rows.coefficient[certain], np.ones(len(stale)))
        return self._combine(row, slots, weights, plain, frame, span, rounding or self._rounding)

    def _is_stale(self, node: Expr) -> bool:
        return bool(self._graph.contents[node] & self._stale)

    def _products(self, terms: Rows, frame: Frame, span: Span) -> tuple[Ints, Rows]:
        """Each defined variable among the terms times its random coefficient, and the row that this belongs to."""
        pairs, group = np.unique(terms.row * len(self.defined) + terms.variable, return_inverse=True)
        row, variable = np.divmod(pairs, len(self.defined))
        coefficients = Rows.from_terms(len(pairs), group, terms.random, np.full(len(group), ABSENT), terms.coefficient)
        check_size(self._store.lengths(variable).sum(), "terms", span)
        forms, frame = self._store.take(variable), frame.take(row)
        is_node = _has_products(forms, forms.variable != ABSENT) & (not self._compounds)
        parts = [
            (chosen, times(forms.take(chosen), coefficients.take(chosen), frame.take(chosen), span))
            for times, flags in ((algebra.multiply, ~is_node), (algebra.product_of_nodes, is_node))
            if len(chosen := np.flatnonzero(flags))
        ]
        return row, as_rows(algebra.add(parts, frame, span))

    def _combine(
        self, row: Ints, slots: Ints, weights: Floats, plain: Rows, frame: Frame, span: Span, rounding: float
    ) -> Rows:
        """`plain`, with `weights[k]` times the expression in `slots[k]` added to `row[k]`."""
        if not len(slots):
            return plain
        total = self._sum(row, slots, weights, plain, frame, span, rounding)
        if self._doubtful is None or not (is_doubtful := self._doubtful[0][total.variable]).any():
            return total
        flags, wider = self._doubtful
        stored = self._store.take(slots)
        scaled = algebra.scale(only_terms(stored, flags[stored.variable]), weights, frame.take(row), span)
        again = algebra.add_rows([(row, scaled), (None, only_terms(plain, flags[plain.variable]))], frame, span, wider)
        others = replace(only_terms(total, ~is_doubtful), nonlinear=total.nonlinear)
        return algebra.add_rows([(None, others), (None, again)], frame, span)

    def _sum(
        self, row: Ints, slots: Ints, weights: Floats, plain: Rows, frame: Frame, span: Span, rounding: float
    ) -> Rows:
        store = self._store
        if (total := store.dense_combination(row, slots, weights, plain, rounding)) is None:
            check_terms(int(store.lengths(slots).sum()), store.terms, span)
            scaled = algebra.scale(store.take(slots), weights, frame.take(row), span)
            return algebra.add_rows([(row, scaled), (None, plain)], frame, span, rounding)
        finite(total.coefficient, frame, span, total.row)
        nodes = defaultdict(list, {target: [(node, 1.0)] for target, node in plain.nonlinear.items()})
        for target, slot, weight in zip(row.tolist(), slots.tolist(), weights.tolist(), strict=True):
            if slot in store.nonlinear:
                nodes[target].append((store.nonlinear[slot], weight))
        return replace(total, nonlinear=algebra.weighted_sums(nodes, frame, span))

    def _rewrite(self, roots: dict[int, Expr], frame: Frame, span: Span) -> None:
        """Give a slot to each node under the roots. Nodes of one kind and height are rewritten together."""
        heights: dict[Expr, int] = {}
        batches: dict[tuple[int, Hashable], dict[Expr, int]] = defaultdict(dict)  # each node with a row that uses it
        pending = [(node, row, False) for row, node in roots.items()]
        while pending:
            node, row, expanded = pending.pop()
            parts = children(node) if self._is_stale(node) else ()
            if expanded:
                heights[node] = 1 + max((heights.get(part, 0) for part in parts), default=0)
                batches[heights[node], _kind(node, bool(parts))][node] = row
            elif node not in heights and node not in self._slots:
                pending += [(node, row, True), *((part, row, False) for part in parts)]
        for _, batch in sorted(batches.items(), key=lambda pair: pair[0][0]):
            value = self._rewritten(list(batch), frame.take(np.array(list(batch.values()))), span)
            self._slots.update(zip(batch, self._store.append(as_rows(value)).tolist(), strict=True))

    def _rewritten(self, nodes: list[Expr], frame: Frame, span: Span) -> Value:
        """The values of nodes of one kind, whose children have slots."""
        first = nodes[0]
        if isinstance(first, Affine):
            return self.apply(algebra.rows_of_nodes(nodes), frame, span)
        if not self._is_stale(first):
            return algebra.rows_of_nodes(nodes)
        slots = np.array([self._slots[child] for node in nodes for child in children(node)])
        if first in self._graph.statistics:
            return self._statistics(nodes, self._store.take(slots), frame, span)
        if isinstance(first, Sum):
            row = np.repeat(np.arange(len(nodes)), [len(children(node)) for node in nodes])
            weights = np.array([weight for node in nodes if isinstance(node, Sum) for weight in node.weights])
            return self._combine(row, slots, weights, as_rows(np.zeros(len(nodes))), frame, span, self._rounding)
        arguments = [self._store.take(column) for column in slots.reshape(len(nodes), -1).T]
        return reapplied(first, arguments, frame, span)

    def _statistics(self, nodes: list[Expr], arguments: Rows, frame: Frame, span: Span) -> Value:
        """Statistics of one kind on new arguments."""
        graph, calls = self._graph, [self._graph.statistics[node] for node in nodes]
        if calls[0].event is None:
            return statistic_of(arguments, calls.__getitem__, frame)
        count = len(arguments) // len(nodes)
        parts = algebra.nodes_of(arguments, frame.take(np.repeat(np.arange(len(nodes)), count)), span)
        return algebra.rows_of_nodes(
            [graph.statistic(call, parts[k * count :][:count]) for k, call in enumerate(calls)]
        )


def uses(rows: Rows, graph: Graph) -> tuple[Ints, Ints]:
    """Pairs of a row and a variable in it. Of the nonlinear parts, only those with recourse variables are searched."""
    inside = {
        row: variables_in([node])
        for row, node in rows.nonlinear.items()
        if graph.contents[node] & (RECOURSE | DEFERRED)
    }
    row = np.repeat(np.array(list(inside), np.int64), [len(ids) for ids in inside.values()])
    return np.append(rows.row, row), np.concatenate([rows.variable, *inside.values()])


def check_stored(store: RowStore, frame: Frame, span: Span) -> None:
    """Refuse a recurrence whose entries, written out, pass the limit on the model."""
    if frame.scope.stored + store.terms > MAX_STORED:
        message = f"written out, this needs more than the limit of {MAX_STORED:,} entries and terms in the whole model"
        hint = (
            "each entry repeats the terms of those before it; shorten the horizon, "
            "or keep the part without random variables in a `var` with a `constraint` for each step"
        )
        raise error("too-large", message, span, hint)


def _has_products(rows: Rows, terms: Bools) -> Bools:
    """The rows in which one of these terms has a random coefficient."""
    return any_by(rows.row, terms & (rows.random != ABSENT), len(rows))


def _kind(node: Expr, is_opened: bool) -> Hashable:
    """What nodes have in common if they can be rewritten in one batch."""
    if isinstance(node, Affine) or not is_opened:
        return isinstance(node, Affine)
    if isinstance(node, Sum):
        return "sum"
    return node.exponent if isinstance(node, Power) else node.function, len(node.arguments)
