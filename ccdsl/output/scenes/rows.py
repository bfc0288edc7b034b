"""The distribution of each random row's slack at a point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint, Label, Model
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe, split_rows
from ccdsl.verify import closed_form

Checked = Mapping[tuple[str, tuple[Label, ...]], tuple[float, str]]  # by entry: its risk, and how that was found

_SAMPLES = 400_000
_MOST_NUMBERS = 10_000_000
_TIE = 1e-6  # of the spread; a solver leaves a row this far from the atom at which it is tight


@dataclass(frozen=True, eq=False)
class RowScene:
    constraint: str
    row: str
    joint: bool
    allowed: float | None  # for the whole constraint; None in an objective
    risk: float  # that this row fails; NaN if unknown
    basis: str  # of that figure
    slack: Floats | None  # outcomes, of which the negative and the undefined fail
    remark: str  # what the outcomes are, or why there are none


def riskiest_rows(model: Model, point: Floats, seed: int, checked: Checked, most: int) -> tuple[list[RowScene], int]:
    """Those that use the most of their constraint's risk, and the number of random rows in all."""
    model = split_rows(model, seed)[1]
    event = model.objective.event if model.objective else None
    ranked: list[tuple[float, ChanceConstraint, int, bool]] = []
    with np.errstate(all="ignore"):
        for family in (*model.chances, *filter(None, [event])):
            rows = np.flatnonzero(family.rows_with_randomness())
            owner = family.owner[rows]
            joint = np.bincount(owner, minlength=len(family))[owner] > 1
            used = _rough_risks(model, _apart(family, rows), point, seed) / np.maximum(family.risk[owner], 1e-300)
            rank = np.nan_to_num(used).round(4).tolist()
            ranked += [(rank[k], family, rows[k], joint[k]) for k in range(len(rows))]
        ranked.sort(key=lambda each: -each[0])
        scenes = []
        for _, family, row, is_joint in ranked[:most]:
            scene = _scene(model, _apart(family, np.array([row])), point, seed, bool(is_joint))
            found = checked.get((family.name, family.index.labels(family.owner[row])))
            if found and not is_joint and not family.rows_with_recourse(model.variables)[row]:
                scene = replace(scene, risk=found[0], basis=found[1])
            scenes.append(replace(scene, allowed=None) if family is event else scene)
    return scenes, len(ranked)


def _apart(family: ChanceConstraint, rows: Ints) -> ChanceConstraint:
    """Each of the rows as an entry of its own."""
    owner = family.owner[rows]
    return replace(
        family.only_rows(rows),
        index=family.index.take(owner),
        level=family.level[owner],
        risk=family.risk[owner],
        owner=np.arange(len(rows)),
        taken=None,
    )


def _rough_risks(model: Model, family: ChanceConstraint, point: Floats, seed: int) -> Floats:
    if not len(family):
        return np.zeros(0)
    risks = np.array([found.failure if found else np.nan for found in closed_form(model, family, point)])
    rest = np.flatnonzero(np.isnan(risks) & ~family.rows_with_recourse(model.variables))
    if len(rest) and (slack := _slacks(model, family.take(rest), point, seed, _SAMPLES // 8)) is not None:
        risks[rest] = (~(slack >= 0)).mean(axis=0)
    return risks


def _slacks(model: Model, family: ChanceConstraint, point: Floats, seed: int, most: int) -> Floats | None:
    ids = family.rows.randoms()
    if not can_be_sampled(model.randomness, ids):
        return None
    width = max(len(model.randomness.closure(ids)), len(family))
    samples = sample_or_observe(
        model.randomness, ids, np.random.default_rng(seed), min(most, max(_MOST_NUMBERS // width, 200))
    )
    slack = -family.rows.evaluate(point, samples)
    low, high = np.quantile(np.nan_to_num(slack, posinf=0.0, neginf=0.0), [0.005, 0.995], axis=0)
    return np.where(np.abs(slack) <= np.maximum(_TIE * (high - low), 1e-12), 0.0, slack)


def _scene(model: Model, single: ChanceConstraint, point: Floats, seed: int, joint: bool) -> RowScene:
    scene = RowScene(single.entry_name(0), single.row_name(0), joint, float(single.risk[0]), np.nan, "", None, "")
    if single.rows_with_recourse(model.variables)[0]:
        return replace(scene, remark="This row has a recourse variable, so it has no one distribution to draw.")
    if found := closed_form(model, single, point)[0]:
        scene = replace(scene, risk=found.failure, basis=found.checked_by)
    randomness, ids = model.randomness, single.rows.randoms()
    if (slack := _slacks(model, single, point, seed, _SAMPLES)) is None:
        sources = (source for source, _, _ in randomness.by_source(randomness.underlying(ids)))
        source = next(own for own in sources if not can_be_sampled(randomness, own.ids))
        remark = f"{source.name} ~ {source.distribution.name}(...) is a family of laws, so no one law can be drawn."
        return replace(scene, remark=remark)
    outcomes = f"{len(slack):,} {'draws' if available_observations(randomness, ids) is None else 'held-out rows'}"
    if not scene.basis:
        scene = replace(scene, risk=float((~(slack >= 0)).mean()), basis=outcomes)
    return replace(scene, slack=slack[:, 0], remark=outcomes)
