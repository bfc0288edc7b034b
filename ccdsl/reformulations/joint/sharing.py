"""The derivation of an entry that is treated row by row."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ccdsl.reformulations.derivation import AllocatedRisk, Derivation
from ccdsl.reformulations.individual.writer import InequalityWriter

if TYPE_CHECKING:
    from ccdsl.reformulations.joint.joint_to_individual import Plan

_LATER = {
    "equal": "The shares are equal, and stay so.",
    "sequential": "These shares are the start: the search then solves and moves them in turn.",
    "optimal": "These shares are the start: the search then moves risk to the rows where it gains most.",
    "log_transform": "These shares are the start: a convex problem in the logarithms of the variables then sets them.",
}


def _derive_row(plan: Plan, row: int) -> Derivation | None:
    rows, risks = plan.rows.take(np.array([row])), plan.shares[[row]]
    form = plan.form_of(rows)
    found = form.derivation(risks)
    if found is None or (form.anchored and not rows.loading.is_constant().all()):
        return found
    return replace(found, write=lambda builder: form.write_plainly(InequalityWriter.of(builder, rows.certain), risks))


def _combination(plan: Plan, entry: int) -> tuple[str, str]:
    lossless = plan.factors.lossless[plan.factors.entry == entry]
    if len(lossless) == 1:
        ends = "The two rows are the ends of one range and cannot fail together, so their risks add up exactly."
        union = "By the union bound, the chance that some row fails is at most the sum of the rows' risks."
        return ends if lossless[0] else union, "sum_i risk_i <= risk"
    if len(lossless) == np.sum(plan.rows.entry == entry):
        return "The rows are independent, so their probabilities multiply.", "prod_i (1 - risk_i) >= 1 - risk"
    reason = (
        f"The rows fall into {len(lossless):,} independent groups g, whose probabilities multiply. "
        "Within a group the risks of the rows i are added."
    )
    return reason, "prod_g (1 - sum_i risk_gi) >= 1 - risk"


def derive_by_rows(plan: Plan, entry: int) -> Derivation:
    own, place = np.flatnonzero(plan.rows.entry == entry).tolist(), np.flatnonzero(plan.uncertain)
    shares = tuple(
        AllocatedRisk(int(place[row]), float(plan.shares[row]), partial(_derive_row, plan, row)) for row in own
    )
    if not shares:
        fixed = plan.fixed[plan.constraint.owner[~plan.uncertain] == entry]
        return Derivation("Nothing in the event is random, so it must hold.", write=lambda to: to.at_most_zero(fixed))
    if len(shares) == 1 or not plan.form.uses_risk:
        return Derivation("Each row is treated alone.", shares=shares)
    reason, formula = _combination(plan, entry)
    return Derivation(f"{reason} {_LATER[plan.split]}", formula, shares=shares)
