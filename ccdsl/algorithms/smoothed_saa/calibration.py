"""The search behind the tuned `saa`: several starts on a small sample, then a large one, then landing on the aim."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.iterate import Attempt
from ccdsl.algorithms.measurement import as_written
from ccdsl.algorithms.smoothed_saa.quantiles import Reading, Smoothed
from ccdsl.arrays import Floats
from ccdsl.backends.local.slsqp import suits_slsqp
from ccdsl.backends.request import Solution
from ccdsl.program import is_convex, join
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.solving.attempts import attempt
from ccdsl.solving.checking import cleaned_for_methods
from ccdsl.solving.session import Run

_STAGE = "searching on draws"
_START_SAMPLES = 20
_START_SECONDS = 3.0  # for a global solve that only gives a start
_START_SHARE = 0.3  # of the time, at most
_RANDOM_STARTS = 4
_MOST_ROUNDS = 10
_MOST_PINNINGS = 8
_MOST_FAVOURED = 12  # rows, past which they are not tried one by one
_CLOSE = 1e-3  # of the risk
_FAR = 0.2  # of the risk
_RESERVED = 0.2  # of the time, for the check


def _each(reformulations: Sequence[Reformulation], change: Callable[[Smoothed], Reformulation]) -> list[Reformulation]:
    return [change(own.smoothed) if own.smoothed else own for own in reformulations]


def _starts(run: Run, reformulations: Sequence[Reformulation], given: Attempt | None) -> Iterator[Floats]:
    context, width = run.problem.context, run.problem.base.width
    found = 0
    if given is not None and given.solution.point is not None:
        found += 1
        yield given.solution.point[:width]
    program = run.problem.base
    for count in (1, _START_SAMPLES):
        if count > 1 and found and not is_convex(program):
            break
        with run.stage("finding a start", _START_SECONDS / _START_SHARE, _START_SHARE):
            few = attempt(run, _each(reformulations, lambda own, count=count: own.on_few_samples(count)))  # type: ignore[misc]
        program = few.program
        if few.solved and few.solution.point is not None:
            found += 1
            yield few.solution.point[:width]
    reference, rng = reference_point(context), context.rng("starts")
    if not found:
        yield reference
    if (not found or not is_convex(program)) and suits_slsqp(
        join(run.problem.base, [o.program for o in reformulations])
    ):
        for _ in range(_RANDOM_STARTS):
            reach = 4 * np.abs(reference)
            yield rng.uniform(
                np.maximum(context.lower, reference - reach), np.minimum(context.upper, reference + reach)
            )


def _in_part_of_the_time(run: Run, reformulations: Sequence[Reformulation], near: Attempt, share: float) -> Attempt:
    """Under a short time limit, a point that meets its aim is worth more than a better one that does not."""
    with run.stage(_STAGE, share=share):
        found = attempt(run, reformulations, near)
        cut_short = not found.solved and not run.has_time()
    return attempt(run, reformulations, near) if cut_short else found


def _roughly(run: Run, reformulations: Sequence[Reformulation], point: Floats) -> Attempt:
    near = Attempt((), run.problem.base, Solution("limit", "", point))
    return _in_part_of_the_time(run, _each(reformulations, lambda own: own.rough(point).reformulation()), near, 0.15)


@dataclass(frozen=True, eq=False)
class _Measure:
    """How the entries of one lowering fare at a point."""

    smoothed: Smoothed
    readings: list[Reading]
    reached: Floats  # in closed form where there is one, and else on the pool
    wanted: Floats
    aims: Floats  # the shares of the pool that stand for `wanted`


def _measure(run: Run, smoothed: Smoothed, point: Floats) -> _Measure:
    pool, model, readings = smoothed.pool, run.problem.searched, smoothed.read(point)
    shares = np.array([reading.failure for reading in readings])
    if pool.given is not None or not pool.checked_on:
        return _Measure(smoothed, readings, shares, smoothed.aims * (1 + 1e-10), smoothed.aims)
    constraint = as_written(model, pool.constraint).take(smoothed.live)
    known = np.array(
        [own.most if own else np.nan for own in verify.closed_form(model, constraint, point[: len(model.variables)])]
    )
    drawn, corrected = np.isnan(known), shares + constraint.risk * (1 - _CLOSE / 2) - known
    corrected = np.clip(corrected, smoothed.aims / 2, 2 * constraint.risk - smoothed.aims)
    return _Measure(
        smoothed,
        readings,
        np.where(drawn, shares, known),
        np.where(drawn, smoothed.aims * (1 + _CLOSE), constraint.risk),
        np.where(drawn, smoothed.aims, corrected),
    )


@dataclass(frozen=True, eq=False)
class _Round:
    attempt: Attempt
    point: Floats
    cost: float
    measures: list[_Measure]

    @property
    def miss(self) -> Floats:
        """For each entry, by how much of what was wanted it fails more often."""
        return np.concatenate([(own.reached - own.wanted) / np.maximum(own.wanted, 1e-9) for own in self.measures])

    @property
    def passes(self) -> bool:
        return bool(np.all(self.miss <= 0))

    def following(self, change: Callable[[_Measure], Reformulation]) -> list[Reformulation]:
        measures = iter(self.measures)
        return [change(next(measures)) if own.smoothed else own for own in self.attempt.reformulations]


def _measured(run: Run, found: Attempt) -> _Round | None:
    point = cleaned_for_methods(run, found) if found.solved else None
    if point is None:
        return None
    measures = [_measure(run, own.smoothed, point) for own in found.reformulations if own.smoothed]
    return _Round(found, point, run.problem.value(point[: len(run.problem.written.variables)]), measures)


def _recalibrated(last: _Round, number: int, failures_running: int) -> list[Reformulation]:
    def change(own: _Measure) -> Reformulation:
        # An outcome that was screened out may have come to matter.
        afresh = number == 0 or bool(np.any(own.reached > 1.15 * own.wanted))
        smoothed = own.smoothed.screened(last.point, own.readings) if afresh else own.smoothed
        eager = 0.0 if number < 2 else 0.05 * 3.0 ** (failures_running - 1)
        return smoothed.calibrated(
            last.point, own.readings, own.aims, min(eager, 10.0), afresh or number < 2
        ).reformulation()

    return last.following(change)


def _pinned(last: _Round, favoured: int | None) -> list[Reformulation]:
    def change(own: _Measure) -> Reformulation:
        if not own.smoothed.can_be_pinned:
            return own.smoothed.reformulation()
        return own.smoothed.pinned(last.point, own.readings, own.aims, favoured)

    return last.following(change)


def _best(rounds: list[_Round]) -> _Round:
    return min(rounds, key=lambda own: (not own.passes, own.cost if own.passes else own.miss.max()))


def _land(run: Run, rounds: list[_Round]) -> None:
    failures_running = 0
    for number in range(_MOST_ROUNDS):
        last = rounds[-1]
        failures_running = 0 if last.passes or number < 2 else failures_running + 1
        if not run.has_time():
            return
        found = _in_part_of_the_time(run, _recalibrated(last, number, failures_running), last.attempt, 0.3)
        if (new := _measured(run, found)) is None:
            return
        rounds.append(new)
        settled = abs(new.cost - last.cost) <= 1e-5 * abs(new.cost)
        on_aim = bool(np.all(new.miss >= -3 * _CLOSE * max(number, 1)))
        pinnable = all(own.smoothed.can_be_pinned for own in new.measures)
        if (new.passes and (on_aim or settled or number >= 4)) or (pinnable and number >= 1):
            return
        out_of_reach = new.miss.max() > max(_FAR, 0.9 * last.miss.max())
        if (out_of_reach or (settled and number >= 2)) and new.attempt.cost == np.inf:
            return


def _pin(run: Run, rounds: list[_Round]) -> None:
    """Land on the atoms, and then spend what is left of the risk on whichever row gains most from it."""
    families = [own.smoothed.pool.constraint for own in rounds[0].measures if own.smoothed.can_be_pinned]
    rows = max(np.bincount(own.owner[own.rows_with_randomness()]).max(initial=0) for own in families)
    last = rounds[-1]
    for number in range(_MOST_PINNINGS):
        choices = [None, *(range(rows) if number and 1 < rows <= _MOST_FAVOURED else ())]
        found = (attempt(run, _pinned(last, own), last.attempt) for own in choices if run.has_time())
        cheapest = min(found, key=lambda own: own.cost, default=None)
        if cheapest is None or (number and last.passes and cheapest.cost >= last.cost - 1e-6 * abs(last.cost)):
            return
        if (new := _measured(run, cheapest)) is None:
            return
        rounds.append(last := new)


def calibrated(run: Run, reformulations: Sequence[Reformulation], start: Attempt | None = None) -> Attempt:
    """The cheapest attempt that meets its aim on the search's outcomes, or else the one that comes nearest."""
    if not any(len(own.smoothed.live) for own in reformulations if own.smoothed):
        return attempt(run, reformulations, start)
    with run.stage(_STAGE, share=1 - _RESERVED):
        tried = [
            _roughly(run, reformulations, point) for point in _starts(run, reformulations, start) if run.has_time()
        ]
        found = min(tried, key=lambda own: (own.cost, not own.solved)) if tried else attempt(run, reformulations)
        if found.solution.point is not None and found.solved:
            # Once more, now that the rows can be scaled as they are near the solution.
            again = _roughly(run, reformulations, found.solution.point[: run.problem.base.width])
            found = again if again.solved and (again.cost < np.inf or found.cost == np.inf) else found
        if (first := _measured(run, found)) is None:
            return found
        rounds = [first]
        _land(run, rounds)
        if any(own.smoothed.can_be_pinned for own in first.measures):
            _pin(run, rounds)
    best = _best(rounds)
    return replace(best.attempt, solution=replace(best.attempt.solution, objective=best.cost))
