"""Everything that one set of lowerings can give: solve, refine, tune, check, and step back if the check asks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.iterate import Answer, Attempt
from ccdsl.algorithms.piloting import piloted
from ccdsl.algorithms.sample_size import sized
from ccdsl.algorithms.smoothed_saa.calibration import calibrated
from ccdsl.algorithms.successive_approximation import from_generous_start, polished, refined
from ccdsl.algorithms.tuning import tuned
from ccdsl.algorithms.warm_start import attempt_with_standby
from ccdsl.model.observations import available_observations
from ccdsl.reformulations import Reformulation
from ccdsl.solving.attempts import attempt, checked, is_restriction
from ccdsl.solving.checking import check
from ccdsl.solving.session import Run

_RETRIES = 3
_BLIND_MISS = 1.25


def pursue(run: Run, reformulations: Sequence[Reformulation], start: Attempt | None = None) -> Attempt:
    """Offers the run every answer that it checks. Returns the attempt that says best why there may be none."""
    reformulations = [replace(piloted(run, own), tuning=own.tuning) if own.pilot else own for own in reformulations]
    tunings = [own.tuning for own in reformulations]
    refines = any(own.refinement for own in reformulations)
    if any(own.sizes or own.smoothed for own in reformulations):
        start = _prepared(run, reformulations, start)
        if not (start.solved and (refines or any(tunings))):
            return _concluded(run, start)
        reformulations = start.reformulations
    if any(tunings) and not refines:
        return _concluded(run, tuned(run, reformulations, tunings))
    found = attempt_with_standby(run, reformulations, start)
    if refines and found.solution.termination != "unbounded":
        if found.solved and is_restriction(reformulations) and not any(tunings):
            check(run, found, briefly=True)
        found = refined(run, found)
        if not any(tunings):
            _concluded(run, found)
        other = from_generous_start(run, reformulations)
        if other is not None and (not found.solved or other.cost < found.cost - 1e-6 * abs(found.cost)):
            found = other
        elif not any(tunings):
            return found
    return _concluded(run, tuned(run, found.reformulations, tunings) if any(tunings) else found)


def _prepared(run: Run, reformulations: Sequence[Reformulation], start: Attempt | None) -> Attempt:
    """With the size of each reduced set chosen, and each smoothed quantile calibrated."""
    if any(own.sizes for own in reformulations):
        start = sized(run, reformulations)
        reformulations = start.reformulations
    return (
        start if start and not any(own.smoothed for own in reformulations) else calibrated(run, reformulations, start)
    )


def _concluded(run: Run, found: Attempt) -> Attempt:
    answer = checked(run, found) if found.solved else None
    for retry in range(_RETRIES):
        if answer is None or answer.passed or answer.attempt.cost == np.inf or not run.has_time():
            break
        safer = [_stepped_back(run, own, answer, retry) for own in answer.attempt.reformulations]
        if all(new is old for new, old in zip(safer, answer.attempt.reformulations, strict=True)):
            break
        again = polished(run, attempt(run, safer, answer.attempt))
        answer = check(run, again) if again.solved else None
    return found


def _stepped_back(run: Run, reformulation: Reformulation, answer: Answer, retry: int) -> Reformulation:
    """A tuned lowering with as much more caution as the check found wanting, and some to spare."""
    findings, risk = answer.findings_of(reformulation), reformulation.constraint.risk
    most = np.array([finding.estimate.most for finding in findings])
    width = most - np.array([finding.estimate.least for finding in findings])
    wanting = np.array([finding.verdict != "met" for finding in findings]) & (risk > 0) & (most < 2 * risk + 0.05)
    if available_observations(run.problem.written.randomness, reformulation.constraint.rows.randoms()) is not None:
        # The next point meets the same held-out rows, so it must not depend on what they showed.
        wanting, most, width = risk > 0, _BLIND_MISS * risk, 0 * width
    if not (reformulation.tuned and reformulation.turned and wanting.any()):
        return reformulation
    with np.errstate(all="ignore"):
        drawn = np.array([finding.estimate.samples > 0 for finding in findings])
        aim = risk * (risk / (most + drawn * width / 3)) ** (np.where(drawn, 1.2, 1.1) * (retry + 1))
        safer = reformulation.turned(np.where(wanting, np.sqrt(np.log(aim) / np.log(risk)), 1.0))
    holds = safer.holds if reformulation.holds else None
    kept = {name: getattr(reformulation, name) for name in ("guarantees", "summary", "priced")}
    return replace(safer, tuned=True, local=True, holds=holds, **kept)
