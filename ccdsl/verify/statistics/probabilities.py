"""`P(event)` as a term, by the check of chance constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model, Rows, Statistic
from ccdsl.verify.chances import closed_form
from ccdsl.verify.findings import Estimate, Figure
from ccdsl.verify.statistics.summaries import NOT_CHECKED


def exact_probabilities(model: Model, statistics: Sequence[Statistic], point: Floats) -> list[Figure | None]:
    """All at once, since the check of an indexed constraint costs little more than that of one entry."""
    if not statistics:
        return []
    estimates = closed_form(model, _stacked([one.event for one in statistics if one.event is not None]), point)
    return [
        None if known is None else probability_figure(one, known)
        for one, known in zip(statistics, estimates, strict=True)
    ]


def probability_figure(statistic: Statistic, estimate: Estimate) -> Figure:
    if not estimate.is_known:
        return replace(NOT_CHECKED, low=0.0, high=1.0)
    figure = Figure(1 - estimate.failure, 1 - estimate.most, 1 - estimate.least, estimate.checked_by, estimate.samples)
    if statistic.side >= 0 and "worst case" in estimate.checked_by:  # that of a chance constraint is the least
        return Figure(1.0, figure.low, 1.0, "bound on the worst case")
    return figure


def _stacked(events: list[ChanceConstraint]) -> ChanceConstraint:
    """One constraint with an entry for each event. The names of its inequalities are not kept."""
    if len(events) == 1:
        return events[0]

    def of_all(holders: Sequence[object], name: str) -> np.ndarray:
        return np.concatenate([getattr(holder, name) for holder in holders])

    parts, counts = [event.rows for event in events], [len(event.rows) for event in events]
    starts = np.cumsum([0, *counts]).tolist()
    rows = Rows(
        starts[-1],
        np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
        of_all(parts, "random"),
        of_all(parts, "variable"),
        of_all(parts, "coefficient"),
        {start + row: root for part, start in zip(parts, starts, strict=False) for row, root in part.nonlinear.items()},
    )
    return replace(
        events[0],
        index=events[0].index.take(np.zeros(len(events), int)),
        level=of_all(events, "level"),
        risk=of_all(events, "risk"),
        rows=rows,
        owner=np.repeat(np.arange(len(events)), counts),
        equality=of_all(events, "equality"),
        strict=of_all(events, "strict"),
        origin=np.repeat(events[0].origin[:1], starts[-1], axis=0),
    )
