"""Everything that one set of lowerings can give: solve, refine, tune, check, and step back if the check asks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.methods import Lowering
from ccdsl.model.observations import rows_in_hand
from ccdsl.search.answer import Answer, Attempt
from ccdsl.search.attempts import attempt, checked, is_restriction
from ccdsl.search.checking import check
from ccdsl.search.improving.calibrating import calibrated
from ccdsl.search.improving.piloting import piloted
from ccdsl.search.improving.refining import from_generous_start, polished, refined
from ccdsl.search.improving.sample_problems import sized
from ccdsl.search.improving.standby import attempt_with_standby
from ccdsl.search.improving.tuning import tuned
from ccdsl.search.run import Run

_RETRIES = 3
_BLIND_MISS = 1.25


def pursue(run: Run, lowerings: Sequence[Lowering], start: Attempt | None = None) -> Attempt:
    """Offers the run every answer that it checks. Returns the attempt that says best why there may be none."""
    lowerings = [replace(piloted(run, own), tuning=own.tuning) if own.pilot else own for own in lowerings]
    tunings = [own.tuning for own in lowerings]
    refines = any(own.refinement for own in lowerings)
    if any(own.sizes or own.smoothed for own in lowerings):
        start = _prepared(run, lowerings, start)
        if not (start.solved and (refines or any(tunings))):
            return _concluded(run, start)
        lowerings = start.lowerings
    if any(tunings) and not refines:
        return _concluded(run, tuned(run, lowerings, tunings))
    found = attempt_with_standby(run, lowerings, start)
    if refines and found.solution.termination != "unbounded":
        if found.solved and is_restriction(lowerings) and not any(tunings):
            check(run, found, briefly=True)
        found = refined(run, found)
        if not any(tunings):
            _concluded(run, found)
        other = from_generous_start(run, lowerings)
        if other is not None and (not found.solved or other.cost < found.cost - 1e-6 * abs(found.cost)):
            found = other
        elif not any(tunings):
            return found
    return _concluded(run, tuned(run, found.lowerings, tunings) if any(tunings) else found)


def _prepared(run: Run, lowerings: Sequence[Lowering], start: Attempt | None) -> Attempt:
    """With the size of each reduced set chosen, and each smoothed quantile calibrated."""
    if any(own.sizes for own in lowerings):
        start = sized(run, lowerings)
        lowerings = start.lowerings
    return start if start and not any(own.smoothed for own in lowerings) else calibrated(run, lowerings, start)


def _concluded(run: Run, found: Attempt) -> Attempt:
    answer = checked(run, found) if found.solved else None
    for retry in range(_RETRIES):
        if answer is None or answer.passed or answer.attempt.cost == np.inf or not run.has_time():
            break
        safer = [_stepped_back(run, own, answer, retry) for own in answer.attempt.lowerings]
        if all(new is old for new, old in zip(safer, answer.attempt.lowerings, strict=True)):
            break
        again = polished(run, attempt(run, safer, answer.attempt))
        answer = check(run, again) if again.solved else None
    return found


def _stepped_back(run: Run, lowering: Lowering, answer: Answer, retry: int) -> Lowering:
    """A tuned lowering with as much more caution as the check found wanting, and some to spare."""
    findings, risk = answer.findings_of(lowering), lowering.family.risk
    most = np.array([finding.estimate.most for finding in findings])
    width = most - np.array([finding.estimate.least for finding in findings])
    wanting = np.array([finding.verdict != "met" for finding in findings]) & (risk > 0) & (most < 2 * risk + 0.05)
    if rows_in_hand(run.problem.written.randomness, lowering.family.rows.randoms()) is not None:
        # The next point meets the same held-out rows, so it must not depend on what they showed.
        wanting, most, width = risk > 0, _BLIND_MISS * risk, 0 * width
    if not (lowering.tuned and lowering.turned and wanting.any()):
        return lowering
    with np.errstate(all="ignore"):
        drawn = np.array([finding.estimate.draws > 0 for finding in findings])
        aim = risk * (risk / (most + drawn * width / 3)) ** (np.where(drawn, 1.2, 1.1) * (retry + 1))
        safer = lowering.turned(np.where(wanting, np.sqrt(np.log(aim) / np.log(risk)), 1.0))
    holds = safer.holds if lowering.holds else None
    kept = {name: getattr(lowering, name) for name in ("guarantees", "summary", "priced")}
    return replace(safer, tuned=True, local=True, holds=holds, **kept)
