"""Solving again after a point has failed the check: with more conservatism, or with a margin for solver noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.interface import Iterate, Search, Steps, Treatment
from ccdsl.algorithms.successive_approximation import restored
from ccdsl.arrays import Floats
from ccdsl.model import Linear, Sum
from ccdsl.model.expressions import constant, node_values
from ccdsl.model.observations import available_observations
from ccdsl.program import NonlinearConstraint, Program
from ccdsl.verify import Finding

_ASSUMED_MISS = 1.25  # of the risk, where what the check saw may not be used
_OVERSHOOT, _SAMPLED_OVERSHOOT = 1.1, 1.2  # powers of the miss by which the next aim is lower


def backed_off(
    search: Search, iterate: Iterate, findings: Sequence[list[Finding]], retry: int
) -> Steps[Iterate | None]:
    """`findings` are those of each treatment. None if no treatment can back off."""
    safer = [_safer(search, part, seen, retry) for part, seen in zip(iterate.treatments, findings, strict=True)]
    if tuple(safer) == iterate.treatments:
        return None
    return (yield from restored(search, (yield search.subproblem(safer, iterate))))


def _safer(search: Search, treatment: Treatment, findings: list[Finding], retry: int) -> Treatment:
    """A tuned treatment with as much more conservatism as the check found wanting, and some to spare."""
    constraint, estimates = treatment.reformulation.constraint, [finding.estimate for finding in findings]
    risk, most = constraint.risk, np.array([estimate.most for estimate in estimates])
    width = most - [estimate.least for estimate in estimates]
    is_near_miss = np.array([finding.verdict != "met" for finding in findings]) & (risk > 0) & (most < 2 * risk + 0.05)
    if available_observations(search.problem.written.randomness, constraint.rows.randoms()) is not None:
        # The next point meets the same held-out observations, so it must not depend on what they showed.
        is_near_miss, most, width = risk > 0, _ASSUMED_MISS * risk, 0 * width
    if not (treatment.reformulation.guarantee.is_tuned and is_near_miss.any()):
        return treatment
    is_sampled = np.array([estimate.samples > 0 for estimate in estimates])
    with np.errstate(all="ignore"):
        power = np.where(is_sampled, _SAMPLED_OVERSHOOT, _OVERSHOOT) * (retry + 1)
        aim = risk * (risk / (most + is_sampled * width / 3)) ** power
        return treatment.with_conservatism(np.where(is_near_miss, np.sqrt(np.log(aim) / np.log(risk)), 1.0))


def with_margin(program: Program, base: Program, point: Floats, margin: float, keeps_integers: bool) -> Program:
    """The program with a relative margin on what the reformulations added to `base`."""
    is_kept = program.integer & keeps_integers

    def margins(rows: Linear, skipped: int = 0) -> Floats:
        can_move = abs(rows.matrix) @ ~is_kept[: rows.width] > 0
        return margin * rows.magnitude(point) * (can_move & (np.arange(len(rows)) >= skipped))

    def tightened(row: NonlinearConstraint) -> NonlinearConstraint:
        if row.equality:
            return row
        size = max(abs(float(value)) for value in node_values([row.expression], point).values())
        return NonlinearConstraint(Sum((row.expression, constant(margin * size)), (1.0, 1.0)))

    ordinary, switched = len(base.nonlinear), program.indicators.rows
    closes_slack = (np.diff(switched.matrix.indptr) == 1) & (switched.offset == 0)
    return replace(
        program,
        lower=np.where(is_kept, np.round(point), program.lower),
        upper=np.where(is_kept, np.round(point), program.upper),
        inequalities=program.inequalities + margins(program.inequalities, len(base.inequalities)),
        cones=replace(program.cones, heads=program.cones.heads - margins(program.cones.heads)),
        indicators=replace(program.indicators, rows=switched + margins(switched) * ~closes_slack),
        nonlinear=program.nonlinear[:ordinary] + tuple(map(tightened, program.nonlinear[ordinary:])),
    )
