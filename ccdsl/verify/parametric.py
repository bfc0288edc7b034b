"""At a fixed point, a distribution whose arguments are expressions in the decisions is an ordinary one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Apply, ChanceConstraint, Expr, Model, Source
from ccdsl.model.expressions import constant, node_values, randoms_in
from ccdsl.model.parametric.sources import family_of, quantile_nodes, rows_with_quantiles_replaced, standard_of


def with_fixed_distributions(
    model: Model, constraint: ChanceConstraint, point: Floats
) -> tuple[Model, ChanceConstraint]:
    """The id of each standard variable now stands for its quantile node, and has that node's distribution.

    A node stays if an argument is random. One whose arguments are not valid at the point has no value.
    """
    candidates = quantile_nodes(constraint.rows.nonlinear.values())
    nodes = {standard_of(node): node for node in candidates if not len(randoms_in(node.arguments[1:]))}
    if not nodes:
        return model, constraint
    values = node_values((argument for node in nodes.values() for argument in node.arguments[1:]), point)
    sources, fixed = list(model.randomness.sources), set[int]()
    for source, _, entries in model.randomness.by_source(np.array(sorted(nodes))):
        members = [nodes[number] for number in source.ids[entries].tolist()]
        arguments = np.transpose([[values[argument] for argument in node.arguments[1:]] for node in members])
        valid, distribution = family_of(members[0]).at(arguments)
        if distribution is None:
            continue
        entries, others = entries[valid], np.setdiff1d(np.arange(len(source.ids)), entries[valid])
        sources.remove(source)
        sources.append(Source(source.name, source.index.take(entries), source.ids[entries], distribution, source.span))
        if len(others):
            rest = source.index.take(others), source.ids[others], source.distribution.take(others)
            sources.append(Source(source.name, *rest, source.span))
        fixed.update(source.ids[entries].tolist())

    def as_variable(node: Apply) -> Expr:
        number = standard_of(node)
        return node.arguments[0] if number in fixed else constant(np.nan) if number in nodes else node

    randomness = replace(model.randomness, sources=tuple(sources))
    rows = rows_with_quantiles_replaced(constraint.rows, as_variable)
    return replace(model, randomness=randomness), replace(constraint, rows=rows)
