"""The check of a second stage: a policy proposes recourse decisions, and the model's own rows judge them.

Whatever is met by some policy is met. A requirement is called violated only if the policy is known to be the best.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model, Rows, Samples, Statistic
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.model.two_stage import Block, blocks_of, part_with
from ccdsl.model.two_stage.critical_outcomes import Direction, critical_outcomes
from ccdsl.verify.findings import Estimate, Figure, StatisticFinding, StatisticsCheck, Verdict
from ccdsl.verify.statistics.second_stage_outcomes import Policy, Trial, keeps_recourse, trial_of, tried
from ccdsl.verify.statistics.second_stage_scenarios import scenario_table
from ccdsl.verify.statistics.summaries import NOT_CHECKED, figure_of_outcomes, figure_of_samples

_FEWER_IN_HASTE = 8
_MOST_FAILURES, _MOST_NAMED = 64, 4  # outcomes that are handed back to the search; random variables in a sentence
_NOT_BEST = "other recourse decisions might meet it"


class SecondStage:
    """The recourse of a model at one plan."""

    def __init__(
        self, model: Model, point: Floats, policy: Policy, rng: np.random.Generator, significance: float, is_brief: bool
    ) -> None:
        """`significance` is how often each statistical limit may be wrong."""
        self._model, self._point, self._policy, self._significance = model, point, policy, significance
        blocks = blocks_of(model)
        sizes = [policy.sample_size(block) for block in blocks if not block.is_listed]
        count = 1 / sum(1 / size for size in sizes) / (_FEWER_IN_HASTE if is_brief else 1) if sizes else 1
        self._trials = [
            trial_of(model, block, point, policy, rng, 2 ** max(round(math.log2(count)), 7)) for block in blocks
        ]

    def figure(self, statistic: Statistic, point: Floats, plain: Callable[[Statistic], Figure]) -> Figure:
        """`point` has the values of the inner statistics, and `plain` gives any statistic without recourse."""
        trials = [trial for trial in self._trials if statistic in trial.block.statistics]
        if not all(trial.is_complete for trial in trials):
            return NOT_CHECKED
        figures, alike = list[Figure](), dict[tuple[str, int], Floats]()
        for trial in trials:
            if statistic.event is not None:
                assert trial.weights is not None
                value = min(float(trial.weights @ trial.decided.meets(statistic.event, point)), 1.0)
                return Figure(value, value, value, trial.source)
            values = trial.decided.evaluate(trial.block.argument_of(statistic), point)[:, 0]
            if trial.weights is not None:
                figures.append(figure_of_outcomes(statistic, values, trial.weights))
            else:
                key = trial.source, trial.replications or len(values)
                alike[key] = alike.get(key, 0.0) + values
        for (source, count), values in alike.items():
            figures.insert(
                0, figure_of_samples(statistic, values.reshape(count, -1), self._significance / len(alike), source)
            )
        rest = part_with(statistic.argument, self._model.variables.recourse, holds=False)
        if statistic.kind == "mean" and (len(rest.row) or rest.nonlinear):
            figures.append(plain(replace(statistic, argument=rest)))
        value, low, high = np.sum([(one.value, one.low, one.high) for one in figures], axis=0).tolist()
        if NOT_CHECKED in figures:
            return NOT_CHECKED
        leading = max(figures, key=lambda one: one.samples)
        return Figure(value, low, high, leading.checked_by, leading.samples)

    def completed(self, check: StatisticsCheck) -> StatisticsCheck:
        """With what the second stage itself requires: recourse in every outcome, and its chance constraints."""
        findings, failures = list(map(self._fair, check.findings)), []
        unproved = []
        for trial in self._trials:
            extreme = self._extreme_trial(trial)
            faults = [*self._faults(trial), *(self._faults(extreme) if extreme else ()), *self._endless(trial, extreme)]
            findings += faults[:1]
            failures += [(int(trial.block.variables[0]), _failed(trial))] * bool(trial.broken.any())
            if not faults and trial.weights is None and not (extreme and self._is_proof(extreme)):
                unproved.append(trial)
        chances: dict[str, dict[int, Estimate]] = {}

        for trial in self._trials:
            for entry in trial.block.chances:
                chances.setdefault(entry.name, {})[int(entry.entries[0])] = self._estimate(trial, entry, check.point)
        return replace(
            check,
            findings=tuple(findings),
            notes=(*(check.notes if len(findings) == len(check.findings) else ()), *self._on_samples_alone(unproved)),
            chances={name: [entries[at] for at in sorted(entries)] for name, entries in chances.items()},
            failures=tuple(failures),
            scenarios=scenario_table(self._model, check.point, self._trials),
        )

    def _fair(self, finding: StatisticFinding) -> StatisticFinding:
        doubtful = np.zeros(len(self._model.variables), bool)
        for trial in self._trials:
            doubtful[[one.variable for one in trial.block.statistics]] |= not trial.proposal.is_best
        for one in self._model.statistics:
            doubtful[one.variable] |= one.argument.have_variables(doubtful).any()
        held = (one.rows.have_variables(doubtful).any() for one in self._model.constraints if one.name == finding.name)
        return (
            replace(finding, verdict="undecided", note=_NOT_BEST)
            if finding.verdict == "violated" and any(held)
            else finding
        )

    def _estimate(self, trial: Trial, entry: ChanceConstraint, point: Floats) -> Estimate:
        assert trial.weights is not None
        if not trial.is_complete:
            return Estimate(1.0, 0.0, 1.0, "not checked, for lack of recourse")
        failure = min(math.fsum(trial.weights[~trial.decided.meets(entry, point)]), 1.0)
        is_settled = trial.proposal.is_best or failure <= forgiving(entry.risk)[0]
        return Estimate(failure, failure if is_settled else 0.0, failure, "enumeration")

    def _extreme_trial(self, trial: Trial) -> Trial | None:
        """At the vertices of a box that holds the support."""
        if trial.weights is not None:
            return None
        vertices = critical_outcomes(self._model, trial.block).vertices
        samples = vertices if len(vertices) else trial.decided.samples.take(slice(1))
        return replace(tried(self._model, trial.block, self._point, self._policy, samples), source="extreme outcomes")

    def _is_proof(self, extreme: Trial) -> bool:
        critical = critical_outcomes(self._model, extreme.block)
        are_kept = (keeps_recourse(self._model, extreme.block, self._point, one) for one in critical.directions)
        return critical.is_sufficient and extreme.is_complete and all(are_kept)

    def _faults(self, trial: Trial) -> Iterator[StatisticFinding]:
        block, fails = trial.block, np.asarray(trial.broken.any(axis=1))
        if trial.source == "extreme outcomes" and not critical_outcomes(self._model, block).is_demanded:
            return
        if fails.any():
            shown = fails & trial.proposal.is_lacking
            at = int((shown if shown.any() else fails).argmax())
            if trial.weights is not None:
                extent = f"; such outcomes have probability {trial.weights[fails].sum():.3g}"
            else:
                extent = f"; that is so in {fails.sum():,} of {len(fails):,} samples" * (
                    trial.source != "extreme outcomes"
                )
            lack = "there is no recourse" if shown.any() else "no recourse was found"
            note = f"{lack}{self._outcome(trial, at)}{extent}"
            yield self._finding(
                block, int(trial.broken[at].argmax()), trial.source, "violated" if shown.any() else "undecided", note
            )
        elif not trial.is_complete:
            yield self._finding(
                block,
                0,
                trial.source,
                "undecided",
                "the recourse of some outcomes was not found, for lack of time or of a best one",
            )

    def _endless(self, trial: Trial, extreme: Trial | None) -> Iterator[StatisticFinding]:
        critical = critical_outcomes(self._model, trial.block) if extreme else None
        for one in critical.directions if critical and critical.is_demanded else ():
            if not keeps_recourse(self._model, trial.block, self._point, one):
                name, way = self._model.randomness.name(one.random), "high" if one.sign > 0 else "low"
                note = f"there is no recourse once `{name}` is {way} enough, and it has no limit"
                yield self._finding(trial.block, one.row, "extreme outcomes", "violated", note)

    def _finding(self, block: Block, row: int, source: str, verdict: Verdict, note: str) -> StatisticFinding:
        figure = Figure(math.nan, math.nan, math.nan, source)
        if not block.origin:
            return StatisticFinding(
                f"recourse {self._model.variables.name(block.variables[0])}", (), figure, verdict, note
            )
        constraint, place = block.origin[row]
        return StatisticFinding(
            constraint.name, constraint.index.labels(int(constraint.owner[place])), figure, verdict, note
        )

    def _outcome(self, trial: Trial, at: int) -> str:
        randomness, rows = self._model.randomness, trial.block.rows
        near: Rows = rows.take(np.flatnonzero(trial.broken[at]))
        ids = randomness.underlying((near if near.have_randomness().any() else rows).randoms())
        values = trial.decided.samples.columns(ids)[at]
        named = [f"{randomness.name(number)} = {value:.6g}" for number, value in zip(ids.tolist(), values, strict=True)]
        return " when " * bool(named) + ", ".join(named[:_MOST_NAMED] + ["..."] * (len(named) > _MOST_NAMED))

    def _on_samples_alone(self, trials: list[Trial]) -> Iterator[str]:
        directions = (
            one for trial in self._trials if trial.weights is None for one in _demanded(self._model, trial.block)
        )
        for one in [*directions][:1]:
            yield (
                f"`{self._model.randomness.name(one.random)}` has no {'upper' if one.sign > 0 else 'lower'} limit, and "
                "the plan must have recourse however far it goes. If that is not meant, use `truncated`."
            )
        if trials:
            count, name = (
                min(len(trial.decided) for trial in trials),
                self._model.variables.name(trials[0].block.variables[0]),
            )
            most = -len(trials) * math.expm1(math.log(self._significance / len(trials)) / count)
            yield (
                f"It is not proved that `{name}` can be chosen in every outcome. It could in all {count:,} samples, so "
                f"with {100 * (1 - self._significance):.4g}% confidence the outcomes without recourse have probability "
                f"under {min(most, 1.0):.2g}."
            )


def _demanded(model: Model, block: Block) -> tuple[Direction, ...]:
    critical = critical_outcomes(model, block)
    return critical.directions if critical.is_demanded else ()


def _failed(trial: Trial) -> Samples:
    return trial.decided.samples.take(np.flatnonzero(trial.broken.any(axis=1))[:_MOST_FAILURES])
