"""Moving risk between the rows of a joint constraint."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, max_by, sum_by
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter
from ccdsl.reformulations.joint.independence import IndependentGroups
from ccdsl.reformulations.risks import RiskScale, lessened

_RESERVE = 2e-6  # of an entry's risk: what its rows keep between them even if they cannot fail
_PRESSING = 0.99
_STEPS = np.array([-1, -0.55, -0.25, -0.08, 0, 0.08, 0.25, 0.55, 1])
_STEPS_BETWEEN_ATOMS = np.linspace(-1, 1, 25)


def least_shares(rows: AffineInequalities) -> Floats:
    return _RESERVE * rows.risk / np.bincount(rows.entry)[rows.entry]


def sequential_shares(form: InequalityForm, shares: Floats, movable: Bools, point: Floats) -> Floats:
    """Peng's step with the point fixed. Every row keeps what it needs, so the objective can only improve.

    Rows with room hand most of it to the rows that are tight.
    """
    rows = form.rows
    needed = np.minimum(np.maximum(form.needed_risks(point), least_shares(rows)), shares)
    tight = needed >= lessened(shares, 1e-3)
    freed = np.where(tight | ~movable, 0.0, 0.7 * (shares - needed))
    takers = np.bincount(rows.entry, tight)[rows.entry]
    given = tight * np.bincount(rows.entry, freed)[rows.entry] / np.maximum(takers, 1)
    moved = np.minimum(shares - freed + given, np.maximum(form.loosest, shares))
    return np.where(takers > 0, moved, shares)


@dataclass(frozen=True, eq=False)
class MoveLimits:
    """How far the square root of a share may move in one step, against that of the entry's risk."""

    reach: Floats  # per entry
    last_move: Floats  # per row
    bold: bool = False  # a row that presses against its loosest share may pass it, at the price of convexity

    @staticmethod
    def initial(entries: int, rows: int, bold: bool = False) -> MoveLimits:
        return MoveLimits(np.ones(entries), np.zeros(rows), bold)

    def after(self, rows: AffineInequalities, before: Floats, now: Floats) -> MoveLimits:
        """The limits close in on a step that is short, and faster on one that turns back."""
        count = len(self.reach)
        loads = RiskScale(rows.risk).loads
        move = (np.sqrt(loads(now)) - np.sqrt(loads(before))) / np.sqrt(np.maximum(loads(rows.risk), 1e-300))
        length = max_by(rows.entry, np.abs(move), count)
        onward = np.clip(3 * length, 0.3 * self.reach, np.minimum(1.5 * self.reach, 1))
        turned = sum_by(rows.entry, move * self.last_move, count) < 0
        reach = np.where(turned, np.minimum(onward, 0.4 * self.reach), onward)
        return replace(self, reach=np.maximum(reach, 1e-4), last_move=move)


@dataclass(frozen=True, eq=False)
class ShareStep:
    """Each row blends some options for its share. An option shifts the row by what it would change at one point."""

    form: InequalityForm
    shares: Floats
    row: Ints  # per option
    options: Floats
    shifts: Floats
    costs: Floats  # as parts of the entry's budget

    @staticmethod
    def at(
        form: InequalityForm,
        factors: IndependentGroups,
        shares: Floats,
        movable: Bools,
        limits: MoveLimits,
        point: Floats,
    ) -> ShareStep:
        rows, stepped = form.rows, form.stepped
        own = np.where(stepped, 1.0, limits.reach[rows.entry]) * movable
        scale = RiskScale(rows.risk)
        span = 2 * np.log1p(own * np.sqrt(scale.loads(rows.risk) / np.maximum(scale.loads(shares), 1e-300)))
        steps = (_STEPS_BETWEEN_ATOMS if stepped.any() else _STEPS)[:, None]
        free = limits.bold & (shares >= _PRESSING * form.loosest)
        most = np.where(free, rows.risk, np.minimum(rows.risk, form.loosest))
        options = scale.risks(scale.loads(shares) * np.exp(steps * span))
        options = np.clip(options, np.minimum(least_shares(rows), shares), np.maximum(most, shares))
        options = form.useful_risks(options)
        allowances = form.allowance(point, np.vstack([shares, options]))
        distinct = np.diff(options, axis=0, prepend=-1.0) != 0
        step, row = np.nonzero(distinct & movable & np.isfinite(allowances[1:]))
        costs = factors.costs(shares, options) / -np.log1p(-np.maximum(rows.risk, 1e-300))
        return ShareStep(
            form, shares, row, options[step, row], (allowances[1:] - allowances[0])[step, row], costs[step, row]
        )

    def write(self, builder: Builder, elastic: bool, spare: float) -> None:
        """The options' weights are the first variables that it adds. `spare` is a part of each budget to leave."""
        rows = self.form.rows
        # Between two atoms no blend is true to the allowance.
        weights = Linear.variables(
            builder.variable_ids(len(self.row), 0.0, np.where(self._whole, 1.0, np.inf), self._whole)
        )
        moving, owner = np.unique(self.row, return_inverse=True)
        builder.equal_to_zero(weights.sum_by(owner, len(moving)) - 1.0)
        shifted = rows.certain + (weights * self.shifts).sum_by(self.row, len(rows))
        self.form.write(InequalityWriter.of(builder, shifted), self.shares)
        entries, entry = np.unique(rows.entry[self.row], return_inverse=True)
        spent = (weights * self.costs).sum_by(entry, len(entries))
        if elastic:
            overshoot = builder.variables(len(entries), 0.0)
            builder.equal_to_zero(overshoot.total() - builder.variables(1, 0.0))
            spent -= overshoot
        builder.at_most_zero(spent + spare)

    @property
    def _whole(self) -> Bools:
        return self.form.stepped[self.row]

    def shares_at(self, solution: Floats) -> Floats:
        rows = self.form.rows
        weights = np.maximum(solution[rows.context.width :][: len(self.row)], 0)
        weights = np.where(self._whole, np.round(weights), weights)
        loads = RiskScale(rows.risk[self.row]).loads(self.options)
        total, blended = (sum_by(self.row, each, len(rows)) for each in (weights, weights * loads))
        blended = RiskScale(rows.risk).risks(blended / np.where(total > 0, total, 1.0))
        blended = np.maximum(blended, 1e-9 * least_shares(rows))
        return np.where(total > 0, blended, self.shares)
