"""Successive convex approximation: solve, fit the reformulations at the solution, and solve again until it settles.

It serves risk allocation, quantiles that no cone describes, adaptive rays, the scales of a Wasserstein CVaR, and the
working set of the scenario approach. The result is a local optimum.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Candidate, Iterate, Phase, Search, Steps, Treatment, is_restriction
from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.watchdog import OutOfTime

_MOST_ITERATIONS = 40
_MOST_RESTORATIONS = 12
_CONVERGED = 3e-6  # a relative change in the objective, twice running
_CONVERGED_VIOLATION = 1e-4  # the same for the total violation, while no feasible point is known
_BETTER = 1e-6  # of the objective: a smaller gain is a solver's noise
_RESERVES = (1e-5, 3e-4, 1e-2)  # of the risk, tried in turn when the last linearisation's point is lost
_JUMP = 1e-3  # of the objective: with integers, a greater loss means that the point was lost
_ITERATING_SHARE = 0.75  # of the time left; the rest turns the last linearisation into an answer


class Refinable(Treatment):
    """A treatment that `updated` improves."""

    @property
    def algorithm(self) -> Algorithm | None:
        return SUCCESSIVE_APPROXIMATION

    def relaxed(self) -> Treatment:
        """A looser treatment, whose solution is a second place to start."""
        return self


class Linearisation(Refinable):
    """A first-order model in which the parameters are variables. Its solution is a step, and no answer."""

    is_elastic = False

    def settled(self, solution: Floats) -> Treatment:
        """The treatment with the parameters fixed at their values in a solution."""
        return self.updated(solution)

    def elastic(self) -> Treatment:
        """The same, free to exceed the risk, with the excess as its objective."""
        return self

    def with_reserve(self, solution: Floats, reserve: float) -> Treatment:
        """As `updated`, but with short steps and a fraction of the risk left unused."""
        return self


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    first = yield from search.solved(treatments, latest)
    if first.solution.termination == "unbounded":
        return first
    if search.wants_candidates and first.solved and is_restriction(treatments):
        yield Candidate(first, is_brief=True)
    best, other = (yield from _converged(search, first)), None
    # From outside the feasible set, an inactive inequality (a product that is not made) may become worth its risk.
    relaxed = [part.relaxed() if isinstance(part, Refinable) else part for part in treatments]
    if relaxed != list(treatments):
        if search.wants_candidates:
            yield Candidate(best)
        with suppress(OutOfTime):
            other = yield from restarted(search, (yield search.subproblem(relaxed)))
    return other if other and (not best.solved or other.cost < best.cost - _BETTER * abs(best.cost)) else best


SUCCESSIVE_APPROXIMATION = Algorithm(Phase.IMPROVE, _steps)


def restarted(search: Search, start: Iterate) -> Steps[Iterate | None]:
    """A local optimum from a point that need not satisfy the chance constraints, if one is found."""
    base, point = search.base, start.solution.point
    if point is None or not start.solved:
        return None
    bases = [base]
    if base.integer.any():  # a linearisation is true only near its point, and integers jump unless they are fixed
        lower, upper = (np.where(base.integer, np.round(point[: base.width]), end) for end in (base.lower, base.upper))
        bases.append(replace(base, lower=lower, upper=upper))
    for restricted in (replace(search, base=program) for program in bases):
        if step := (yield from _step(restricted, start)):
            optimum = yield from _converged(restricted, step)
            if _is_feasible(optimum):
                return optimum
    return None


def restored(search: Search, current: Iterate) -> Steps[Iterate]:
    """Fit the local reformulations again until the solution satisfies the true constraints."""
    with suppress(OutOfTime):
        for _ in range(_MOST_RESTORATIONS):
            if not current.solved or _is_feasible(current) or not (following := (yield from _step(search, current))):
                break
            current = following
    return current


def _converged(search: Search, first: Iterate) -> Steps[Iterate]:
    current = best = first
    iterating, small_changes = search.during("improving", _ITERATING_SHARE), 0
    try:
        for _ in range(_MOST_ITERATIONS):
            if not current.solved or not (following := (yield from _step(iterating, current))):
                break
            change, current = abs(following.cost - current.cost), following
            small_changes = small_changes + 1 if change <= _CONVERGED * abs(current.cost) + 10 * first.noise else 0
            if _is_feasible(current) and (current.cost < best.cost or not _is_feasible(best)):
                best = current
            is_final = all(part.algorithm is not SUCCESSIVE_APPROXIMATION for part in current.treatments)
            is_stuck = _is_elastic(current) and change <= _CONVERGED_VIOLATION * current.cost
            if is_final or is_stuck or small_changes == 2:
                break
    except OutOfTime:
        if current is first:
            return first  # not even one step fitted, so what time is left goes to the check
    with suppress(OutOfTime):
        last = yield from restored(search, (yield from _settled(search, current)))
        if last.solved and (not _is_feasible(best) or (last.cost <= best.cost and _is_feasible(last))):
            return last
    return best


def _step(search: Search, current: Iterate) -> Steps[Iterate | None]:
    treatments = [part.updated(solution) for part, solution in current.solutions()]
    following = yield search.subproblem(treatments, current)
    if following.solution.termination == "infeasible":
        elastic = [part.elastic() if isinstance(part, Linearisation) else part for part in treatments]
        if elastic != treatments:
            no_objective = replace(search.base, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None)
            following = yield replace(search, base=no_objective).subproblem(elastic)
    if following.timed_out:
        raise OutOfTime
    return following if following.solved else None


def _settled(search: Search, current: Iterate) -> Steps[Iterate]:
    """Inequalities that pinch the point, as both sides of a range do, admit it only if some risk is in reserve."""

    def with_parameters_fixed(step: Iterate) -> Steps[Iterate]:
        fixed = [part.settled(at) if isinstance(part, Linearisation) else part for part, at in step.solutions()]
        return (yield search.subproblem(fixed, step))

    if not current.solved or not _is_linearised(current):
        return current
    final = yield from with_parameters_fixed(current)
    with suppress(OutOfTime):
        for reserve in () if _is_elastic(current) else _RESERVES:
            has_jumped = final.program.integer.any() and final.cost - current.cost > _JUMP * abs(current.cost)
            if final.solved and not has_jumped:
                break
            pairs = current.solutions()
            wary = [part.with_reserve(at, reserve) if isinstance(part, Linearisation) else part for part, at in pairs]
            if (step := (yield search.subproblem(wary, current))).solved:
                other = yield from with_parameters_fixed(step)
                final = min(final, other, key=lambda iterate: (not iterate.solved, iterate.cost))
    return final


def _is_linearised(iterate: Iterate) -> bool:
    return any(isinstance(part, Linearisation) for part in iterate.treatments)


def _is_elastic(iterate: Iterate) -> bool:
    return any(isinstance(part, Linearisation) and part.is_elastic for part in iterate.treatments)


def _is_feasible(iterate: Iterate) -> bool:
    """Whether its point satisfies what the local reformulations stand for."""
    if not iterate.solved or _is_linearised(iterate):
        return False
    conditions = (part.condition for part in iterate.treatments if part.condition)
    return all(iterate.point is not None and condition(iterate.point).all() for condition in conditions)
