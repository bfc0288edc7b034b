"""The distribution of each random inequality's slack at a point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint, Label, Model
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe, split_held_out
from ccdsl.model.operators.logic import LEAST_VIOLATION
from ccdsl.verify import closed_form

Checked = Mapping[tuple[str, tuple[Label, ...]], tuple[float, str]]  # by entry: the check's risk, and how it was found

_SAMPLES = 400_000  # enough for a smooth histogram of the tail
_MOST_SAMPLED_VALUES = 10_000_000  # limits the memory of one batch of samples
_TIE_TOLERANCE = 1e-6  # of the slack's range; a solver leaves an inequality this far from a binding atom


@dataclass(frozen=True, eq=False)
class SlackScene:
    """What one panel shows about one random inequality."""

    constraint: str
    inequality: str
    joint: bool
    allowed: float | None  # for the whole constraint; None in an objective
    risk: float  # the violation probability of this inequality; NaN if unknown
    basis: str  # how that was found
    slack: Floats | None  # samples; a negative or undefined one is a violation
    remark: str  # what the samples are, or why there are none


def riskiest_inequalities(
    model: Model, point: Floats, seed: int, checked: Checked, most: int
) -> tuple[list[SlackScene], int]:
    """The inequalities that use the most of their constraint's risk, and the number of random inequalities in all."""
    model = split_held_out(model, seed)[1]
    event = model.objective.event if model.objective else None
    ranked: list[tuple[float, ChanceConstraint, int, bool]] = []
    with np.errstate(all="ignore"):
        for constraint in (*model.chances, *filter(None, [event])):
            rows = np.flatnonzero(constraint.rows_with_randomness())
            owner = constraint.owner[rows]
            joint = np.bincount(owner, minlength=len(constraint))[owner] > 1
            risks = _rough_risks(model, _as_individual(constraint, rows), point, seed)
            used = risks / np.maximum(constraint.risk[owner], 1e-300)
            rank = np.nan_to_num(used).round(4).tolist()
            ranked += [(rank[k], constraint, rows[k], joint[k]) for k in range(len(rows))]
        ranked.sort(key=lambda candidate: -candidate[0])
        scenes = []
        for _, constraint, row, is_joint in ranked[:most]:
            scene = _scene(model, _as_individual(constraint, np.array([row])), point, seed, bool(is_joint))
            finding = checked.get((constraint.name, constraint.index.labels(constraint.owner[row])))
            if finding and not is_joint and not constraint.rows_with_recourse(model.variables)[row]:
                scene = replace(scene, risk=finding[0], basis=finding[1])
            scenes.append(replace(scene, allowed=None) if constraint is event else scene)
    return scenes, len(ranked)


def _as_individual(constraint: ChanceConstraint, rows: Ints) -> ChanceConstraint:
    """Each of these inequalities as an individual chance constraint."""
    owner = constraint.owner[rows]
    return replace(
        constraint.only_rows(rows),
        index=constraint.index.take(owner),
        level=constraint.level[owner],
        risk=constraint.risk[owner],
        owner=np.arange(len(rows)),
        taken=None,
    )


def _rough_risks(model: Model, constraint: ChanceConstraint, point: Floats, seed: int) -> Floats:
    """Each violation probability, accurate enough for ranking. NaN where it cannot be found."""
    if not len(constraint):
        return np.zeros(0)
    risks = np.array([estimate.failure if estimate else np.nan for estimate in closed_form(model, constraint, point)])
    rest = np.flatnonzero(np.isnan(risks) & ~constraint.rows_with_recourse(model.variables))
    if len(rest) and (slack := _slacks(model, constraint.take(rest), point, seed, _SAMPLES // 8)) is not None:
        risks[rest] = (~(slack >= 0)).mean(axis=0)
    return risks


def _slacks(model: Model, constraint: ChanceConstraint, point: Floats, seed: int, most: int) -> Floats | None:
    ids = constraint.rows.randoms()
    if not can_be_sampled(model.randomness, ids):
        return None
    values_per_sample = max(len(model.randomness.closure(ids)), len(constraint))
    count = min(most, max(_MOST_SAMPLED_VALUES // values_per_sample, 200))
    samples = sample_or_observe(model.randomness, ids, np.random.default_rng(seed), count)
    slack = -constraint.rows.evaluate(point, samples)
    low, high = np.quantile(np.nan_to_num(slack, posinf=0.0, neginf=0.0), [0.005, 0.995], axis=0)
    tolerance = np.maximum(_TIE_TOLERANCE * (high - low), 1e-12)
    is_tied = np.where(constraint.strict, slack == 0, slack == -LEAST_VIOLATION)
    return np.where(is_tied, -tolerance, np.where((np.abs(slack) <= tolerance) & ~constraint.strict, 0.0, slack))


def _scene(model: Model, single: ChanceConstraint, point: Floats, seed: int, joint: bool) -> SlackScene:
    scene = SlackScene(
        single.entry_name(0), single.inequality_name(0), joint, float(single.risk[0]), np.nan, "", None, ""
    )
    if single.rows_with_recourse(model.variables)[0]:
        return replace(scene, remark="With a recourse variable, the slack has no single distribution to plot.")
    if estimate := closed_form(model, single, point)[0]:
        scene = replace(scene, risk=estimate.failure, basis=estimate.checked_by)
    randomness, ids = model.randomness, single.rows.randoms()
    if (slack := _slacks(model, single, point, seed, _SAMPLES)) is None:
        sources = (source for source, _, _ in randomness.by_source(randomness.underlying(ids)))
        source = next(candidate for candidate in sources if not can_be_sampled(randomness, candidate.ids))
        remark = f"{source.name} ~ {source.distribution.name}(...) is an ambiguity set, not a single distribution."
        return replace(scene, remark=remark)
    kind = "samples" if available_observations(randomness, ids) is None else "held-out observations"
    outcomes = f"{len(slack):,} {kind}"
    if not scene.basis:
        scene = replace(scene, risk=float((~(slack >= 0)).mean()), basis=outcomes)
    return replace(scene, slack=slack[:, 0], remark=outcomes)
