"""Every statistic of a model at a point, and the verdicts that follow."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import Model
from ccdsl.model.statistics import has_recourse
from ccdsl.verify.findings import Figure, StatisticsCheck
from ccdsl.verify.statistics.figures import Figures, is_sharp
from ccdsl.verify.statistics.second_stage import SecondStage
from ccdsl.verify.statistics.second_stage_outcomes import Policy
from ccdsl.verify.statistics.verdicts import Judge
from ccdsl.workers import HERE, Workers


@np.errstate(all="ignore")
def check_statistics(
    model: Model,
    point: Floats,
    rng: np.random.Generator,
    confidence: float,
    budget: Budget,
    workers: Workers = HERE,
    guaranteed: Collection[int] = (),
    is_brief: bool = False,
    policy: Policy | None = None,
) -> StatisticsCheck:
    """`guaranteed` lists the variables of statistics that a method has kept on their safe side in `point`.

    The limits of all sampled statistics on any chosen sides hold together at `confidence`. A two-stage model needs a
    `policy`, which proposes its recourse decisions.
    """
    figures = Figures(model, point, budget)
    figures.find_exact()
    significance = (1 - confidence) / max(len(figures.open), 1)
    assert policy is not None or not model.is_two_stage
    second_stage = SecondStage(model, point, policy, rng, significance, is_brief) if policy else None
    figures.estimate_rest(rng, significance, is_brief, workers, second_stage)
    guaranteed = [
        one.variable for one in model.statistics if one.variable in guaranteed and not has_recourse(model, one)
    ]
    judge = Judge(model, figures.point, figures.known).with_guarantees(point, guaranteed)
    judged = {one.name: judge.constraint(one) for one in model.constraints if one.measured is not None}
    in_order = tuple(figures.known[statistic.variable] for statistic in model.statistics)
    notes = [
        f"`{statistic.name}` has no value: {figure.checked_by}."
        for statistic, figure in zip(model.statistics, in_order, strict=True)
        if math.isnan(judge.point[statistic.variable])
    ]
    check = StatisticsCheck(
        judge.point,
        in_order,
        judge.objective(),
        tuple(finding for findings, _ in judged.values() for finding in findings),
        {name: excess for name, (_, excess) in judged.items()},
        tuple(notes[:3]),
        {number: tuple(judge.ends[:, number]) for number, figure in figures.known.items() if not is_sharp(figure)},
    )
    return second_stage.completed(check) if second_stage else check


def exact_figures(model: Model) -> list[Figure | None]:
    """For a model without decisions: each statistic, if it can be had without sampling."""
    figures = Figures(model, np.zeros(len(model.variables)), Budget.start())
    figures.find_exact()
    known = (figures.known.get(statistic.variable) for statistic in model.statistics)
    return [
        figure if figure and figure.high - figure.low <= 1e-6 * abs(figure.value) + 1e-12 else None for figure in known
    ]
