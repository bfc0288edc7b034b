"""`P(event)` as a term of an expression."""

from dataclasses import replace

import numpy as np

from ccdsl.frontend.elaborate import algebra, chances
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import StatisticCall
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.syntax import tree


def probability_term(node: tree.Call, frame: Frame) -> Value:
    # Each row is an event of its own, also where several belong to one entry of the statement.
    frame = replace(
        frame, shape=replace(frame.shape, codes=frame.shape.codes[frame.entry]), entry=np.arange(len(frame))
    )
    pieces = chances.comparisons_in(chances.event_in(node), frame, complement=False)
    events, graph = chances.assembled("P", pieces, frame, node.span), frame.scope.graph
    uncertain, nodes = np.unique(events.owner), []
    for row in uncertain.tolist():
        event = replace(events.take(np.array([row])), taken=None)
        call = StatisticCall("probability", node.span, frame.where(row), event=event)
        nodes.append(graph.statistic(call, algebra.nodes_of(event.rows, frame.take(event.owner + row), node.span)))
    is_sure = np.bincount(events.owner, minlength=len(frame)) == 0
    return algebra.add([(uncertain, algebra.rows_of_nodes(nodes)), (None, is_sure.astype(float))], frame, node.span)
