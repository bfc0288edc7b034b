"""The tuned `saa`: a local solve of the smoothed quantiles, calibrated until the event fails as often as is aimed at.

Several starts are compared on a few thousand scenarios. The best is solved again on the worst scenarios of a larger
sample, and each quantile is shifted until the failures among all calibration scenarios meet the aim. With atoms, the
scenarios that hold are then fixed.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.branch_starts import branch_starts, is_logical
from ccdsl.algorithms.interface import Algorithm, Iterate, Phase, Search, Steps, Treatment
from ccdsl.algorithms.measurement import as_written
from ccdsl.algorithms.smoothed_saa.quantiles import SmoothedQuantiles, Violations
from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.algorithms.smoothed_saa.screening import screened_starts
from ccdsl.arrays import Floats
from ccdsl.backends.local.slsqp import suits_slsqp
from ccdsl.program import is_convex
from ccdsl.reformulations.base import Reformulation
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, is_long_chain
from ccdsl.watchdog import OutOfTime

_START_SAMPLES = (1, 20)  # of the problems that are solved globally for a start
_START_NODES = 300  # of branch and bound in each: a start need not be optimal
_RANDOM_STARTS = 4
_MOST_CALIBRATIONS = 10
_MOST_FIXINGS = 8
_MOST_FAVOURED = 12  # inequalities, past which they are not favoured one by one
_CLOSE, _STALE, _FAR = 1e-3, 0.15, 0.2  # of the risk: on the aim; time to screen again; out of reach
# Of the time left. Under a short limit a point that meets its aim is worth more than a better one that does not.
_SHARE, _START_SHARE, _COARSE_SHARE, _CALIBRATION_SHARE = 0.8, 0.3, 0.15, 0.3


@dataclass(frozen=True, eq=False)
class SmoothedSaa(Treatment):
    quantiles: SmoothedQuantiles
    stand_in: Reformulation | None = None  # solved in place of the quantiles

    @staticmethod
    def of(calibration: CalibrationSet, summary: str, chosen: Scenarios | None = None) -> Treatment:
        return SmoothedSaa(SmoothedQuantiles(calibration, summary, chosen, reference_point(calibration.context)))

    def reformulate(self) -> Reformulation:
        return self.stand_in or self.quantiles.reformulation()

    @property
    def algorithm(self) -> Algorithm | None:
        return _SMOOTHED_SAA if len(self.quantiles.entries) else None

    def with_conservatism(self, factors: Floats) -> Treatment:
        return SmoothedSaa(self.quantiles.with_conservatism(factors))


def _changed(treatments: Sequence[Treatment], change: Callable[[SmoothedQuantiles], Treatment]) -> list[Treatment]:
    return [change(part.quantiles) if isinstance(part, SmoothedSaa) else part for part in treatments]


def _solved_briefly(
    search: Search, treatments: Sequence[Treatment], near: Iterate, share: float, **options: bool
) -> Steps[Iterate]:
    """Within a share of the time, unless that gives no point."""
    iterate = yield search.during(search.stage, share).subproblem(treatments, near, **options)
    return (yield search.subproblem(treatments, near)) if iterate.timed_out else iterate


def _coarse_solution(search: Search, treatments: Sequence[Treatment], point: Floats, **options: bool) -> Steps[Iterate]:
    start = point[: search.base.width]
    coarse = _changed(treatments, lambda quantiles: SmoothedSaa(quantiles.coarse(start)))
    return (yield from _solved_briefly(search, coarse, Iterate.at(search.problem, (), start), _COARSE_SHARE, **options))


def _multistart(
    search: Search, treatments: Sequence[Treatment], given: Iterate | None, tried: list[Iterate]
) -> Steps[None]:
    """Adds the coarse solution from each start to `tried`, so that they outlast the time limit."""
    context, program = search.problem.context, search.base
    if given is not None and given.solution.point is not None:
        tried.append((yield from _coarse_solution(search, treatments, given.solution.point)))
    calibrations = [part.quantiles.calibration for part in treatments if isinstance(part, SmoothedSaa)]
    if any(is_long_chain(calibration.constraint) for calibration in calibrations):
        for point in screened_starts(search.problem, calibrations):
            tried.append((yield from _coarse_solution(search, treatments, point)))
        if any(iterate.cost < np.inf for iterate in tried):
            return
    if logical := [part for part in treatments if isinstance(part, SmoothedSaa) and is_logical(part)]:
        rest, starts = [part for part in treatments if part not in logical], list[Floats]()
        with suppress(OutOfTime):
            others = _changed(rest, lambda part: SmoothedSaa(part, part.on_few_samples(1)))
            yield from branch_starts(search.during(search.stage, _START_SHARE), logical, others, starts)
        for point in starts:
            tried.append((yield from _coarse_solution(search, treatments, point)))
    for count in _START_SAMPLES:
        if count > 1 and tried and not is_convex(program):
            break
        few = _changed(treatments, lambda part, count=count: SmoothedSaa(part, part.on_few_samples(count)))  # type: ignore[misc]
        start = yield search.during("finding a start", _START_SHARE).subproblem(few, node_limit=_START_NODES)
        program = start.program
        if start.solved and start.solution.point is not None:
            tried.append((yield from _coarse_solution(search, treatments, start.solution.point)))
    reference, rng = reference_point(context), context.rng("starts")
    points = [] if tried else [reference]
    if (points or not is_convex(program)) and suits_slsqp(search.joined(treatments)):
        low, high = (np.clip(reference + way * abs(reference), context.lower, context.upper) for way in (-4, 4))
        points += [rng.uniform(low, high) for _ in range(_RANDOM_STARTS)]
    for point in points:
        is_spare = any(iterate.cost < np.inf for iterate in tried)
        tried.append((yield from _coarse_solution(search, treatments, point, is_spare_start=is_spare)))


@dataclass(frozen=True, eq=False)
class _Risks:
    """How often the entries of one treatment fail at a point."""

    violations: list[Violations]
    reached: Floats  # in closed form where there is one, and else on the calibration scenarios
    wanted: Floats
    aims: Floats  # the fractions of those scenarios that stand for `wanted`


def _risks_at(search: Search, quantiles: SmoothedQuantiles, point: Floats) -> _Risks:
    calibration, model, aims = quantiles.calibration, search.problem.training, quantiles.aims
    violations = quantiles.violations(point)
    failures = np.array([seen.failure for seen in violations])
    if not calibration.check_samples:
        return _Risks(violations, failures, aims * (1 + 1e-10), aims)
    constraint = as_written(model, calibration.constraint).take(calibration.constraint.entries[quantiles.entries])
    estimates = verify.closed_form(model, constraint, point[: len(model.variables)])
    known = np.array([estimate.most if estimate else np.nan for estimate in estimates])
    corrected = np.clip(failures + constraint.risk * (1 - _CLOSE / 2) - known, aims / 2, 2 * constraint.risk - aims)
    sampled, exact = (failures, aims * (1 + _CLOSE), aims), (known, constraint.risk, corrected)
    return _Risks(violations, *np.where(np.isnan(known), sampled, exact))


@dataclass(frozen=True, eq=False)
class _Round:
    iterate: Iterate
    point: Floats
    cost: float
    risks: dict[SmoothedQuantiles, _Risks]

    @property
    def excess(self) -> Floats:
        """For each entry, by what fraction it fails more often than is wanted."""
        return np.hstack([(one.reached - one.wanted) / np.maximum(one.wanted, 1e-9) for one in self.risks.values()])

    @property
    def passes(self) -> bool:
        return bool(np.all(self.excess <= 0))

    def recalibrated(self, number: int, misses: int) -> list[Treatment]:
        """After misses in a row the shift overshoots, and by ever more."""
        overshoot = 0.0 if number < 2 else min(0.05 * 3.0 ** (misses - 1), 10.0)

        def change(quantiles: SmoothedQuantiles) -> Treatment:
            risks = self.risks[quantiles]
            # A scenario that was screened out may have come to matter.
            is_stale = number == 0 or bool(np.any(risks.reached > (1 + _STALE) * risks.wanted))
            screened = quantiles.screened(risks.violations) if is_stale else quantiles
            moves_risk = is_stale or number < 2
            return SmoothedSaa(screened.calibrated(self.point, risks.violations, risks.aims, overshoot, moves_risk))

        return _changed(self.iterate.treatments, change)

    def with_scenarios_fixed(self, favoured: int | None) -> list[Treatment]:
        def change(quantiles: SmoothedQuantiles) -> Treatment:
            if not quantiles.can_fix_scenarios:
                return SmoothedSaa(quantiles)
            risks = self.risks[quantiles]
            fixed = quantiles.on_fixed_scenarios(self.point, risks.violations, risks.aims, favoured)
            return SmoothedSaa(replace(quantiles, start=self.point), fixed)

        return _changed(self.iterate.treatments, change)


def _measured(search: Search, iterate: Iterate) -> _Round | None:
    if not iterate.solved or (point := iterate.point) is None:
        return None
    members = (part.quantiles for part in iterate.treatments if isinstance(part, SmoothedSaa))
    risks = {quantiles: _risks_at(search, quantiles, point) for quantiles in members}
    return _Round(iterate, point, search.problem.value(point), risks)


def _calibrate(search: Search, rounds: list[_Round]) -> Steps[None]:
    misses = 0
    for number in range(_MOST_CALIBRATIONS):
        last = rounds[-1]
        misses = 0 if last.passes or number < 2 else misses + 1
        treatments = last.recalibrated(number, misses)
        iterate = yield from _solved_briefly(search, treatments, last.iterate, _CALIBRATION_SHARE)
        if (new := _measured(search, iterate)) is None:
            return
        rounds.append(new)
        has_converged = abs(new.cost - last.cost) <= 1e-5 * abs(new.cost)
        is_on_aim = bool(np.all(new.excess >= -3 * _CLOSE * max(number, 1)))
        can_fix = number >= 1 and all(quantiles.can_fix_scenarios for quantiles in new.risks)
        is_out_of_reach = new.excess.max() > max(_FAR, 0.9 * last.excess.max()) or (has_converged and number >= 2)
        is_good_enough = new.passes and (is_on_aim or has_converged or number >= 4)
        if is_good_enough or can_fix or (is_out_of_reach and iterate.cost == np.inf):
            return


def _fix_scenarios(search: Search, rounds: list[_Round]) -> Steps[None]:
    """Land on the atoms, and then spend what is left of the risk on whichever inequality gains most from it."""
    constraints = [quantiles.calibration.constraint for quantiles in rounds[0].risks if quantiles.can_fix_scenarios]
    most = max((np.bincount(part.owner[part.rows_with_randomness()]).max(initial=0) for part in constraints), default=0)
    for number in range(_MOST_FIXINGS if constraints else 0):
        last, iterates = rounds[-1], []
        for favoured in [None, *(range(most) if number and 1 < most <= _MOST_FAVOURED else ())]:
            iterates.append((yield search.subproblem(last.with_scenarios_fixed(favoured), last.iterate)))
        cheapest = min(iterates, key=lambda iterate: iterate.cost)
        is_no_gain = number and last.passes and cheapest.cost >= last.cost - 1e-6 * abs(last.cost)
        if is_no_gain or (new := _measured(search, cheapest)) is None:
            return
        rounds.append(new)


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    """Returns the cheapest iterate that meets its aim on the calibration scenarios, or else the nearest."""
    search, tried = search.during("solving on samples", _SHARE), list[Iterate]()
    with suppress(OutOfTime):
        yield from _multistart(search, treatments, latest, tried)
    if not tried:
        raise OutOfTime
    coarse = min(tried, key=lambda iterate: (iterate.cost, not iterate.solved))
    with suppress(OutOfTime):
        if coarse.solved and coarse.solution.point is not None:  # again, with the inequalities scaled near the solution
            again = yield from _coarse_solution(search, treatments, coarse.solution.point)
            coarse = again if again.solved and (again.cost < np.inf or coarse.cost == np.inf) else coarse
    if (first := _measured(search, coarse)) is None:
        return coarse
    rounds = [first]
    with suppress(OutOfTime):
        yield from _calibrate(search, rounds)
        yield from _fix_scenarios(search, rounds)
    best = min(rounds, key=lambda round: (not round.passes, round.cost if round.passes else round.excess.max()))
    return replace(best.iterate, solution=replace(best.iterate.solution, objective=best.cost))


_SMOOTHED_SAA = Algorithm(Phase.CALIBRATE, _steps)
