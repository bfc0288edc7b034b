"""`radius = auto`: the smallest radius whose solutions meet their levels on observations that they have not seen."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Bools, Floats
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model import ChanceConstraint, Model, Source
from ccdsl.model.distributions import Distribution, Empirical, Wasserstein
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.model.wasserstein import entries_on_wasserstein_sets, is_provisional, with_wasserstein_sets
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.session import Run
from ccdsl.solving.stages import seek
from ccdsl.watchdog import OutOfTime

FOLDS = 5
_STEPS = 15  # radii, three to a decade, so that four trials decide
_SMALLEST = 1e-3  # of the spread times the risk
_SHARE = 0.6  # of the time
_SAMPLES = 10_000


def with_chosen_radii(run: Run, model: Model) -> Model:
    """Gives the run the problem at the chosen radii, and says in a note what they are."""
    if model.objective is not None and (event := model.objective.event) is not None and _open(model, event):
        message = "`radius = auto` needs a level to validate against, and a probability in the objective has none"
        raise InputError(Diagnostic("unsupported", message, model.objective.span, "give the radius as a number"))
    if not any(_open(model, constraint) for constraint in model.chances):
        return model
    run.problem.reformulations()  # a method that does not apply is refused before any time is spent
    search = _Search(run, model)
    try:
        with run.stage("choosing the radius", share=_SHARE), suppress(OutOfTime):
            run.budget.enforce(search.bisect)
    except KeyboardInterrupt:
        run.budget.interrupt()
    run.note(search.describe())
    chosen = search.at(search.step, lambda source, distribution: distribution)
    aimless = model.objective is not None and model.objective.event is not None
    run.problem = Problem.of(replace(chosen, objective=None) if aimless else chosen, run.problem.settings)
    return chosen


def _open(model: Model, constraint: ChanceConstraint) -> dict[int, list[Source]]:
    """The entries that use a ball whose radius is to be chosen, with those balls."""
    entries = entries_on_wasserstein_sets(model.randomness, constraint).items()
    found = {entry: list(filter(is_provisional, sources)) for entry, sources in entries}
    return {entry: sources for entry, sources in found.items() if sources}


class _Search:
    """All the open balls move along their own ladders of radii together."""

    def __init__(self, run: Run, model: Model) -> None:
        self._run, self._model = run, model
        self._entries = [
            (constraint.take(np.array([entry])), sources[0])
            for constraint in model.chances
            for entry, sources in _open(model, constraint).items()
        ]
        self._risks = np.array([entry.risk[0] for entry, _ in self._entries])
        self._counts = np.array([len(_ball(source).table) for _, source in self._entries])
        self._failures: dict[int, Floats] = {}  # by step, for each entry
        self._is_finished = False

    def _radius(self, distribution: Wasserstein, step: int) -> float:
        least = _SMALLEST * typical_deviation(distribution.table) * max(self._risks.min(), 1 / len(distribution.table))
        decade, place = divmod(3 * round(math.log10(least)) + step, 3)
        return float(f"{(1, 2, 5)[place]}e{decade}")

    def at(self, step: int, change: Callable[[Source, Wasserstein], Distribution]) -> Model:
        def chosen(source: Source, distribution: Wasserstein) -> Distribution:
            if not distribution.provisional:
                return distribution
            return change(source, replace(distribution, radius=self._radius(distribution, step), provisional=False))

        return with_wasserstein_sets(self._model, chosen)

    def _passes(self, step: int) -> bool:
        """By one standard error: a radius that only just passes would fail on new data half the time."""
        allowed = self._risks * self._counts - np.sqrt(self._risks * (1 - self._risks) * self._counts)
        return bool(np.all(self._failures[step] <= np.maximum(allowed, 0.0) + 1e-9))

    @property
    def step(self) -> int:
        passing = [step for step in self._failures if self._passes(step)]
        return min(passing) if passing else max(self._failures, default=_STEPS // 2 if not self._is_finished else 0)

    def bisect(self) -> None:
        """A radius at which a fold has no solution is too large."""
        low, high = -1, _STEPS
        while high - low > 1:
            step, trials = (low + high) // 2, math.ceil(math.log2(high - low))
            failures = self._validated(step, FOLDS * trials)
            if failures is None and not self._run.has_time():
                return
            if failures is not None:
                self._failures[step] = failures
            low, high = (low, step) if failures is None or self._passes(step) else (step, high)
        self._is_finished = True

    def _validated(self, step: int, solves_left: int) -> Floats | None:
        run, failures = self._run, np.zeros(len(self._entries))
        for fold in range(FOLDS):

            def trained(source: Source, distribution: Wasserstein, fold: int = fold) -> Distribution:
                return distribution.of_rows(~self._held_out(distribution, fold))

            def tested(source: Source, distribution: Wasserstein, fold: int = fold) -> Distribution:
                rows = distribution.table[self._held_out(distribution, fold)]
                return Empirical(rows, np.full(len(rows), 1 / len(rows)))

            problem = Problem.of(self.at(step, trained), run.problem.settings)
            inner = run.within(problem)
            with inner.stage("solving", share=min(max(2 / (solves_left - fold), 0.1), 1.0)):
                seek(inner, problem.reformulations())
            if inner.best is None or not inner.has_answer:
                return None
            test, rng = self.at(step, tested), problem.context.rng("validation")
            for place, (entry, source) in enumerate(self._entries):
                [estimate] = verify.estimate(test, entry, inner.best.point, rng, 0.5, _SAMPLES, run.budget)
                failures[place] += np.nan_to_num(estimate.failure, nan=1.0) * self._held_out(_ball(source), fold).sum()
        return failures

    def _held_out(self, distribution: Wasserstein, fold: int) -> Bools:
        return self._run.problem.context.rng("folds").permutation(len(distribution.table)) % FOLDS == fold

    def describe(self) -> str:
        step = self.step
        radii = {(source.name, self._radius(_ball(source), step)) for _, source in self._entries}
        chosen = "`radius = auto` chose " + ", ".join(f"{radius:g} for `{name}`" for name, radius in sorted(radii))
        if step not in self._failures:
            why = "no radius gave a solution on every fold" if self._is_finished else "there was no time to try any"
            return f"{chosen}, without validation: {why}."
        worst = int((self._failures[step] / self._counts - self._risks).argmax())
        held = f"{1 - self._failures[step][worst] / self._counts[worst]:.1%} of the held-out observations"
        if not self._passes(step):
            how = f"the largest that {FOLDS}-fold cross-validation solved, but its solutions held on only {held}"
        else:
            how = f"the smallest that passed {FOLDS}-fold cross-validation: its solutions held on {held}"
        hurried = "" if self._is_finished else " Time ran out before the search was over."
        return f"{chosen}, {how}.{hurried} The guarantee is for that ball, which may not hold the true law."


def _ball(source: Source) -> Wasserstein:
    assert isinstance(source.distribution, Wasserstein)
    return source.distribution
