"""Every statistic of a model at a point, and the verdicts that follow."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import Model
from ccdsl.verify.findings import Figure, StatisticsCheck
from ccdsl.workers import HERE, Workers


def check_statistics(
    model: Model,
    point: Floats,
    rng: np.random.Generator,
    confidence: float,
    budget: Budget,
    workers: Workers = HERE,
    guaranteed: Collection[int] = (),
    is_brief: bool = False,
) -> StatisticsCheck:
    """`guaranteed` lists the variables of statistics that a method has kept on their safe side in `point`."""
    return StatisticsCheck(point)


def exact_figures(model: Model) -> list[Figure | None]:
    """For a model without decisions: each statistic, if it can be had without sampling."""
    return [None] * len(model.statistics)
