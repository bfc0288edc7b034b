"""Safety factors for the linear inequalities of a joint event, calibrated to its true probability on samples.

Each inequality is held to its mean plus k standard deviations. With one k for all, a solve is a conic or mixed-integer
problem of the model's own size, and the quantile of the largest standardised violation says how far k must move.

Where only normal right-hand sides are random, the integers are then fixed and each k becomes a variable. The risk is
modelled as a weighted sum of the inequalities' own risks. An inequality's weight is the probability that the others
hold when it is just at its limit, so the model has the gradient of the true probability.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ccdsl import special
from ccdsl.algorithms.factor_calibration import Calibration
from ccdsl.algorithms.interface import Algorithm, Iterate, Phase, Search, Steps, Treatment
from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations import Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled.copies import write_deterministic_part
from ccdsl.reformulations.sampled.sample_moments import SampleMoments
from ccdsl.watchdog import OutOfTime

_SHARE = 0.7  # of the time left; the rest is for the check
_MOST_ROUNDS, _MOST_ALLOCATIONS, _INTEGER_SOLVES = 8, 7, 2
_CLOSE = 0.01  # standard deviations
_SETTLED = 5e-5  # a relative change in the objective
_INTEGER_OPTIONS = {"gap": 1e-3, "node_limit": 2000}
_FIRST_RADIUS = 1.0
_TANGENTS = np.array(
    [-1.2, -0.8, -0.5, -0.3, -0.15, -0.05, 0, 0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 1.8]
)  # around the last k


@dataclass(frozen=True, eq=False)
class _Allocation:
    """The weighted risks add up to at most a budget."""

    factors: Floats  # near which the risks are modelled
    weights: Floats
    budget: float
    radius: float  # how far a factor may fall: the weights are true only near where they were found

    def write(self, builder: Builder, moments: SampleMoments, least: float) -> None:
        deviations, count = moments.deviations(np.zeros(0)), len(self.factors)
        centres = np.minimum(self.factors, -special.ndtri(self.budget / count / 30))
        factors, risks = (
            builder.variables(count, np.maximum(centres - self.radius, least)),
            builder.variables(count, 0.0),
        )
        builder.at_most_zero(_shared(builder, moments.means) + factors * deviations)
        at, row = np.maximum(centres + _TANGENTS[:, None], least).ravel(), np.tile(np.arange(count), len(_TANGENTS))
        tangents = special.ndtr(-at) - (factors[row] - at) * (np.exp(-(at**2) / 2) / np.sqrt(2 * np.pi))
        builder.at_most_zero(tangents * (count / self.budget) - risks[row])
        builder.at_most_zero((risks * (self.weights / count)).total() - 1.0)


def _shared(builder: Builder, rows: Linear) -> Linear:
    """The same functions, with one variable for the two sides of a range, so that their terms are written once."""
    fingerprints = rows.matrix @ np.random.default_rng(0).uniform(1, 2, rows.width)
    _, first, place = np.unique(np.abs(fingerprints), return_index=True, return_inverse=True)
    signs, linear = np.where(fingerprints * fingerprints[first][place] < 0, -1.0, 1.0), rows - rows.offset
    if len(first) == len(rows) or not (linear - linear[first[place]] * signs).is_constant().all():
        return rows
    shared = builder.variables(len(first))
    builder.equal_to_zero(linear[first] - shared)
    return shared[place] * signs + rows.offset


@dataclass(frozen=True, eq=False)
class SafetyFactors(Treatment):
    calibration: Calibration
    factor: float
    allocation: _Allocation | None = None

    @staticmethod
    def of(calibration: Calibration) -> SafetyFactors:
        """Between the factor of one inequality alone and that of an equal split."""
        risks = calibration.entry.risk[0] / np.array([1, len(calibration.rows)])
        return SafetyFactors(calibration, max(-float(special.ndtri(risks).mean()), 0.0))

    @property
    def algorithm(self) -> Algorithm | None:
        return _CALIBRATION

    def reformulate(self) -> Reformulation:
        entry, context = self.calibration.entry, self.calibration.context
        guarantee = Guarantee.of("none", entry, is_local=True, is_tuned=True, check_samples=self.calibration.checked)
        summary = (
            f"the mean plus a multiple of the standard deviation, calibrated on {self.calibration.count:,} samples"
        )
        return Reformulation(entry, context, "saa", guarantee, summary, self._write, self._derive)

    def _write(self, builder: Builder) -> None:
        calibration, moments = self.calibration, self.calibration.moments
        write_deterministic_part(builder, calibration.entry, calibration.context)
        if self.allocation is not None:
            self.allocation.write(builder, moments, -float(special.ndtri(calibration.aim)))
        elif moments.has_constant_deviations:
            builder.at_most_zero(moments.means + self.factor * moments.deviations(np.zeros(0)))
        else:
            builder.norm_at_most(moments.factors * self.factor, moments.owner, -moments.means)

    def _derive(self, _: int) -> Derivation:
        reason = (
            "Each inequality must hold at its mean m_i plus k_i standard deviations s_i, both estimated from samples. "
            "The algorithm moves the k_i until the event fails on a fraction r of N other samples."
        )
        facts = (
            Fact("N", self.calibration.count, "the number of samples"),
            Fact(
                "r",
                self.calibration.aim,
                "the fraction that may fail: under the risk, so that the check can confirm it",
            ),
        )
        return Derivation(reason, "m_i(x) + k_i * s_i(x) <= 0", facts)

    def shifted(self, shift: float) -> SafetyFactors:
        if (old := self.allocation) is None:
            return replace(self, factor=max(self.factor + shift, 0.0))
        before, after = (old.weights @ special.ndtr(-old.factors - step) for step in (0.0, shift))
        return replace(self, allocation=replace(old, factors=old.factors + shift, budget=old.budget * after / before))

    def allocated(self, point: Floats, shift: float) -> SafetyFactors:
        """The weights are averaged over the rounds, so that they settle."""
        factors, weights = self.calibration.factors(point) + shift, self.calibration.weights(point, shift)
        old, radius = self.allocation, _FIRST_RADIUS
        if old is not None:
            weights, radius = (weights + old.weights) / 2, old.radius / 2
        return replace(self, allocation=_Allocation(factors, weights, float(weights @ special.ndtr(-factors)), radius))

    def with_conservatism(self, factors: Floats) -> Treatment:
        return self.shifted(float(factors[0] - 1) * max(self.factor, 1.0))


@dataclass(frozen=True, eq=False)
class _Trial:
    iterate: Iterate
    point: Floats
    shortfalls: dict[Treatment, float]

    @property
    def worst(self) -> float:
        return max(self.shortfalls.values())

    @property
    def is_on_aim(self) -> bool:
        return all(-_CLOSE <= shortfall <= 0 for shortfall in self.shortfalls.values())

    def following(self, reallocates: bool = False) -> list[Treatment]:
        def moved(part: SafetyFactors) -> Treatment:
            shift = self.shortfalls[part] + _CLOSE / 2
            return part.allocated(self.point, shift) if reallocates and _can_allocate(part) else part.shifted(shift)

        return [moved(part) if isinstance(part, SafetyFactors) else part for part in self.iterate.treatments]


def _can_allocate(part: Treatment) -> bool:
    return isinstance(part, SafetyFactors) and part.calibration.is_normal and part.calibration.entry.risk[0] < 0.5


def _tried(search: Search, treatments: Sequence[Treatment], trials: list[_Trial]) -> Steps[bool]:
    options = _INTEGER_OPTIONS if search.base.integer.any() else {}
    iterate = yield search.subproblem(treatments, trials[-1].iterate if trials else None, **options)
    if not iterate.solved or iterate.solution.point is None or (trials and not search.budget.has_time()):
        return False
    point, members = (
        iterate.solution.point[: search.base.width],
        (one for one in treatments if isinstance(one, SafetyFactors)),
    )
    trials.append(_Trial(iterate, point, {one: one.calibration.shortfall(point) for one in members}))
    return True


def _calibrate(search: Search, trials: list[_Trial], reallocations: int = 0) -> Steps[None]:
    for turn in range(_MOST_ROUNDS + reallocations):
        last, reallocates = trials[-1], turn < reallocations
        if (last.is_on_aim and not reallocates) or not (yield from _tried(search, last.following(reallocates), trials)):
            return
        if abs(trials[-1].iterate.cost - last.iterate.cost) <= _SETTLED * abs(last.iterate.cost):
            if trials[-1].worst <= _CLOSE / 4:
                return
            reallocations = 0


def _with_integers_fixed(search: Search, point: Floats) -> Search:
    base = search.base
    lower, upper = (np.where(base.integer, np.round(point), end) for end in (base.lower, base.upper))
    return replace(search, base=replace(base, lower=lower, upper=upper)) if base.integer.any() else search


def _begun(
    search: Search, treatments: Sequence[Treatment], latest: Iterate | None, trials: list[_Trial]
) -> Steps[bool]:
    """Whether there is a first trial. An allocation can start from any point, and saves a solve."""
    members = [part for part in treatments if isinstance(part, SafetyFactors)]
    if latest and latest.point is not None and all(map(_can_allocate, members)) and not search.base.integer.any():
        shortfalls: dict[Treatment, float] = {one: one.calibration.shortfall(latest.point) for one in members}
        start = _Trial(Iterate.at(search.problem, treatments, None), latest.point, shortfalls)
        if (yield from _tried(search, start.following(reallocates=True), trials)):
            return True
    for shift in (0.0, -0.5, -1.0):  # the first guess may ask for too much
        looser = [part.shifted(shift) if isinstance(part, SafetyFactors) else part for part in treatments]
        if (yield from _tried(search, looser, trials)):
            return True
    return False


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    search, trials = search.during(search.stage, _SHARE), list[_Trial]()
    with suppress(OutOfTime):
        if not (yield from _begun(search, treatments, latest, trials)):
            return Iterate.at(search.problem, treatments, None)
        for _ in range(_INTEGER_SOLVES if search.base.integer.any() else 0):
            yield from _calibrate(_with_integers_fixed(search, trials[-1].point), trials)
            yield from _tried(search, trials[-1].following(), trials)
        fixed = _with_integers_fixed(search, trials[-1].point)
        yield from _calibrate(fixed, trials, _MOST_ALLOCATIONS * any(map(_can_allocate, treatments)))
        if search.base.integer.any() and trials[-1].worst > 0:
            yield from _calibrate(search, trials)
    best = min(trials, key=lambda trial: (max(trial.worst, _CLOSE / 4), trial.iterate.cost), default=None)
    return best.iterate if best else Iterate.at(search.problem, treatments, None)


_CALIBRATION = Algorithm(Phase.CALIBRATE, _steps)
