"""Puts a variable in the place of each statistic of a model, and lists what those variables stand for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.existence import require_existence
from ccdsl.frontend.elaborate.graph import DEFERRED, STATISTIC, Graph
from ccdsl.model import Apply, ChanceConstraint, Expr, Model, OrdinaryConstraint, Rows, Statistic, Sum
from ccdsl.model.expressions import children, randoms_in, variable, walk, with_children
from ccdsl.model.kinks import PositivePart, kinks_of, with_kinks_merged
from ccdsl.model.logic import rows_of
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.parametric.sources import summands, with_leaves_as_terms
from ccdsl.model.statistics import with_sides

Constraint = TypeVar("Constraint", OrdinaryConstraint, ChanceConstraint)


def with_statistic_variables(model: Model, graph: Graph) -> Model:
    if not graph.statistics:
        return model
    extraction = _Extraction(graph, len(model.variables))
    objective = model.objective
    if objective:
        event = objective.event and extraction.constraint(objective.event)
        objective = replace(objective, value=extraction.rows(objective.value), event=event)
    model = replace(
        model,
        objective=objective,
        constraints=tuple(map(extraction.constraint, model.constraints)),
        second_stage=tuple(map(extraction.constraint, model.second_stage)),
        chances=tuple(map(extraction.constraint, model.chances)),
    )
    if not extraction.statistics:
        return model
    model = with_sides(_with_ranges(replace(model, statistics=tuple(extraction.statistics))))
    require_existence(model)
    return model


def _with_ranges(model: Model) -> Model:
    """A mean, a quantile or a CVaR lies within the range of its argument."""
    free = np.full(len(model.statistics), np.inf)
    names = tuple(statistic.name for statistic in model.statistics)
    variables = replace(model.variables.extended(-free, free), statistic_names=names)
    box = Box.of(variables, model.randomness).with_derived(model.randomness)
    for one in model.statistics:
        known = {"variance": (0.0, np.inf), "stdev": (0.0, np.inf), "probability": (0.0, 1.0)}.get(one.kind)
        ends = known or box.range_of(one.argument.expression(0))
        box.variables[:2, one.variable] = variables.lower[one.variable], variables.upper[one.variable] = ends
    return replace(model, variables=variables)


class _Extraction:
    def __init__(self, graph: Graph, first: int) -> None:
        self._graph, self._first = graph, first
        self._randomness = graph.randomness()
        self._replaced: dict[Expr, Expr] = {}
        self.statistics: list[Statistic] = []

    def constraint(self, constraint: Constraint) -> Constraint:
        if isinstance(constraint, OrdinaryConstraint) and constraint.measured is not None:
            return replace(constraint, rows=self.rows(constraint.rows), measured=self.rows(constraint.measured))
        return replace(constraint, rows=self.rows(constraint.rows))

    def rows(self, rows: Rows) -> Rows:
        roots = {row: root for row, root in rows.nonlinear.items() if self._holds_one(root)}
        if not roots:
            return rows
        roots = {row: self._with_means_joined(root) for row, root in roots.items()}
        self._replace(roots.values())
        changed = with_leaves_as_terms(
            replace(rows, nonlinear={row: self._replaced[root] for row, root in roots.items()})
        )
        others = {row: root for row, root in rows.nonlinear.items() if row not in roots}
        return replace(changed, nonlinear=dict(sorted({**others, **changed.nonlinear}.items())))

    def _with_means_joined(self, root: Expr) -> Expr:
        """Means that bend at one place, one up and one down, become one mean, which shows the curvature of the sum."""
        graph, terms, groups = self._graph, summands(root), dict[object, list[Apply]]()
        means = [node for node in terms if isinstance(node, Apply) and self._is_plain_mean(node)]
        for node in means if len(means) > 1 else ():
            if len(kinks := kinks_of(node.arguments[0])) == 1:
                groups.setdefault(kinks.pop(), []).append(node)
        if not (groups := {kink: group for kink, group in groups.items() if _bend_both_ways(group, terms)}):
            return root
        for group in groups.values():
            group.sort(key=lambda node: graph.statistics[node].span.start)
            unit, calls = terms[group[0]], [graph.statistics[node] for node in group]
            argument = graph.weighted_sum([(node.arguments[0], terms.pop(node) / unit) for node in group])
            assert argument is not None
            call = replace(
                calls[0], where=", with ".join([calls[0].where, *(one.span.text for one in calls[1:])]).lstrip(", ")
            )
            terms[graph.statistic(call, [argument])] = unit
        return Sum(tuple(terms), tuple(terms.values()))

    def _is_plain_mean(self, node: Expr) -> bool:
        """Under an ambiguity set each mean has a worst case of its own."""
        graph = self._graph
        is_mean = node in graph.statistics and graph.statistics[node].kind == "mean"
        return is_mean and not graph.contents[node] & DEFERRED and can_be_sampled(self._randomness, randoms_in([node]))

    def _holds_one(self, node: Expr) -> bool:
        if (content := self._graph.contents.get(node)) is not None:
            return bool(content & STATISTIC)
        return any(part in self._graph.statistics for part in walk([node]))

    def _replace(self, roots: Iterable[Expr]) -> None:
        for node in walk(roots):
            if node not in self._replaced:
                parts = [self._replaced[child] for child in children(node)]
                if isinstance(node, Apply) and node in self._graph.statistics:
                    self._replaced[node] = self._variable_for(node, parts)
                else:
                    is_same = all(new is old for new, old in zip(parts, children(node), strict=True))
                    self._replaced[node] = node if is_same else with_children(node, parts)

    def _variable_for(self, node: Apply, arguments: list[Expr]) -> Expr:
        call, number = self._graph.statistics[node], self._first + len(self.statistics)
        name = " ".join(call.span.text.split()) + f" ({call.where})" * bool(call.where)
        argument = (
            rows_of(arguments)
            if call.event
            else with_leaves_as_terms(replace(_NO_TERMS, nonlinear={0: with_kinks_merged(arguments[0])}))
        )
        event = call.event and replace(call.event, name=name, index=call.event.index.scalar(), rows=argument)
        if event and (event.equality & argument.have_randomness()).any():
            hint = "ask for a range, as in `P(low <= ... <= high)`"
            raise error(
                "random-equality", "this asks that a random quantity equal a number", call.span, hint, call.where
            )
        self.statistics.append(Statistic(call.kind, number, argument, name, call.span, 0, call.level, call.risk, event))
        return variable(number)


def _bend_both_ways(means: list[Apply], weights: dict[Expr, float]) -> bool:
    bends = {
        np.sign(weights[mean] * weight * part.sign)
        for mean in means
        for term, weight in summands(mean.arguments[0]).items()
        if (part := PositivePart.of(term))
    }
    return len(means) > 1 and len(bends) > 1


_NO_TERMS = Rows(1, np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))
