"""`radius = auto`: the smallest Wasserstein radius that passes cross-validation."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Bools, Floats
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model import ChanceConstraint, Model, Source
from ccdsl.model.distributions import Distribution, Empirical, Wasserstein, wasserstein_set
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.model.wasserstein import entries_on_wasserstein_sets, is_provisional, sources_of, with_wasserstein_sets
from ccdsl.solving.registry import choices_for
from ccdsl.solving.session import Session
from ccdsl.solving.stages import find_answer
from ccdsl.watchdog import OutOfTime

FOLDS = 5
_STEPS = 15  # radii, three to a decade, so that four trials decide
_SMALLEST = 1e-3  # of the standard deviation times the risk
_SHARE, _LEAST_FOLD_SHARE = 0.6, 0.1  # of the time left: for the choice, and for one solve
_SAMPLES = 10_000  # for a validation that enumeration cannot do


def with_chosen_radii(session: Session, model: Model) -> Model:
    """Gives the session the problem at the chosen radii, and says in a note what they are."""
    if model.objective is not None and (event := model.objective.event) is not None and _undecided(model, event):
        message = "`radius = auto` needs a level to validate against, and a probability in the objective has none"
        raise InputError(Diagnostic("unsupported", message, model.objective.span, "give the radius as a number"))
    validated = {source for constraint in model.chances for source in _undecided(model, constraint).values()}
    for statistic in model.statistics:
        if any(
            is_provisional(one) and one not in validated
            for one in sources_of(model.randomness, statistic.argument.randoms())
        ):
            message = "`radius = auto` is validated against a chance constraint, and none holds this random variable"
            raise InputError(Diagnostic("unsupported", message, statistic.span, "give the radius as a number"))
    if not validated:
        return model
    choices_for(session.problem)  # a method that does not apply is refused before any time is spent
    validation = _CrossValidation(session, model)
    try:
        with session.stage("choosing the radius", _SHARE), suppress(OutOfTime):
            session.budget.enforce(validation.bisect)
    except KeyboardInterrupt:
        session.budget.interrupt()
    session.note(validation.describe())
    chosen = validation.at(validation.step, lambda ambiguity_set: ambiguity_set)
    session.problem = session.settings.problem_of(chosen)
    return chosen


def _undecided(model: Model, constraint: ChanceConstraint) -> dict[int, Source]:
    """The entries that use an ambiguity set whose radius is to be chosen, each with the first such set."""
    entries = entries_on_wasserstein_sets(model.randomness, constraint).items()
    return {entry: source for entry, sources in entries for source in list(filter(is_provisional, sources))[:1]}


def _ambiguity_set(source: Source) -> Wasserstein:
    ambiguity_set = wasserstein_set(source.distribution)
    assert ambiguity_set is not None
    return ambiguity_set


class _CrossValidation:
    """All the undecided radii move along their own grids together."""

    def __init__(self, session: Session, model: Model) -> None:
        self._session, self._model = session, model
        self._entries = [
            (constraint.take(np.array([entry])), source)
            for constraint in model.chances
            for entry, source in _undecided(model, constraint).items()
        ]
        self._risks = np.array([entry.risk[0] for entry, _ in self._entries])
        self._counts = np.array([len(_ambiguity_set(source).table) for _, source in self._entries])
        self._failures: dict[int, Floats] = {}  # by step of the grid, for each entry
        self._is_finished = False

    def _radius(self, ambiguity_set: Wasserstein, step: int) -> float:
        table = ambiguity_set.table
        least = _SMALLEST * typical_deviation(table) * max(self._risks.min(), 1 / len(table))
        decade, place = divmod(3 * round(math.log10(least)) + step, 3)
        return float(f"{(1, 2, 5)[place]}e{decade}")

    def at(self, step: int, change: Callable[[Wasserstein], Distribution]) -> Model:
        def chosen(source: Source, old: Wasserstein) -> Distribution:
            return change(replace(old, radius=self._radius(old, step), provisional=False)) if old.provisional else old

        return with_wasserstein_sets(self._model, chosen)

    def _passes(self, step: int) -> bool:
        """By one standard error: a radius that only just passes would fail on new data half the time."""
        allowed = self._risks * self._counts - np.sqrt(self._risks * (1 - self._risks) * self._counts)
        return bool(np.all(self._failures[step] <= np.maximum(allowed, 0.0) + 1e-9))

    @property
    def step(self) -> int:
        untried = 0 if self._is_finished else _STEPS // 2
        return min(filter(self._passes, self._failures), default=max(self._failures, default=untried))

    def bisect(self) -> None:
        """A radius at which a fold has no solution is too large."""
        low, high = -1, _STEPS
        while high - low > 1:
            step, trials = (low + high) // 2, math.ceil(math.log2(high - low))
            if (failures := self._validated(step, FOLDS * trials)) is not None:
                self._failures[step] = failures
            elif not self._session.budget.has_time():
                return
            low, high = (low, step) if failures is None or self._passes(step) else (step, high)
        self._is_finished = True

    def _is_held_out(self, fold: int, ambiguity_set: Wasserstein) -> Bools:
        return self._session.problem.context.rng("folds").permutation(len(ambiguity_set.table)) % FOLDS == fold

    def _training_set(self, fold: int, ambiguity_set: Wasserstein) -> Distribution:
        return ambiguity_set.of_rows(~self._is_held_out(fold, ambiguity_set))

    def _test_set(self, fold: int, ambiguity_set: Wasserstein) -> Distribution:
        observations = ambiguity_set.table[self._is_held_out(fold, ambiguity_set)]
        return Empirical(observations, np.full(len(observations), 1 / len(observations)))

    def _validated(self, step: int, solves_left: int) -> Floats | None:
        session, failures = self._session, np.zeros(len(self._entries))
        for fold in range(FOLDS):
            inner = session.nested(self.at(step, partial(self._training_set, fold)))
            inner.checks = replace(session.checks)  # no claim rests on these checks
            with inner.stage("solving", np.clip(2 / (solves_left - fold), _LEAST_FOLD_SHARE, 1.0)):
                find_answer(inner, choices_for(inner.problem))
            if (answer := inner.incumbent.answer) is None or not answer.passed:
                return None
            test, rng = self.at(step, partial(self._test_set, fold)), inner.problem.context.rng("validation")
            for place, (entry, source) in enumerate(self._entries):
                [estimate] = verify.estimate(test, entry, answer.point, rng, 0.5, _SAMPLES, session.budget)
                held_out = self._is_held_out(fold, _ambiguity_set(source)).sum()
                failures[place] += np.nan_to_num(estimate.failure, nan=1.0) * held_out
        return failures

    def describe(self) -> str:
        step = self.step
        radii = {(source.name, self._radius(_ambiguity_set(source), step)) for _, source in self._entries}
        chosen = "`radius = auto` chose " + ", ".join(f"{radius:g} for `{name}`" for name, radius in sorted(radii))
        if step not in self._failures:
            why = "no radius gave a solution on every fold" if self._is_finished else "there was no time to try any"
            return f"{chosen}, without validation: {why}."
        worst = int((self._failures[step] / self._counts - self._risks).argmax())
        held = f"{1 - self._failures[step][worst] / self._counts[worst]:.1%} of the held-out observations"
        if self._passes(step):
            how = f"the smallest that passed {FOLDS}-fold cross-validation: its solutions held on {held}"
        else:
            how = f"the largest that {FOLDS}-fold cross-validation solved, but its solutions held on only {held}"
        hurried = "" if self._is_finished else " Time ran out before the search was over."
        return f"{chosen}, {how}.{hurried} The guarantee is for that set, which may not hold the true distribution."
