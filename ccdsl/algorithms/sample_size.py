"""Mixed-integer problems over finitely many outcomes: a warm start, and the choice of a reduced set's size."""

from collections.abc import Sequence

import numpy as np

from ccdsl.algorithms.iterate import Attempt
from ccdsl.algorithms.measurement import measure_risks
from ccdsl.algorithms.smoothed_saa.calibration import calibrated
from ccdsl.reformulations import Reformulation
from ccdsl.solving.attempts import attempt
from ccdsl.solving.checking import cleaned_for_methods
from ccdsl.solving.session import Run

_EASY_BINARIES = 60
_WARM_UP_SHARE = 0.3  # of the time left
_RESERVED = 0.05  # of the time left, for the check


def warm_attempt(run: Run, reformulations: Sequence[Reformulation], start: Attempt | None = None) -> Attempt:
    """An attempt that begins from the smoothed problem's solution, if it has many binaries or is solved locally."""
    programs = [own.program for own in reformulations if own.warm_up]
    if sum(own.integer.sum() for own in programs) <= _EASY_BINARIES and not any(own.smooth for own in programs):
        found = attempt(run, reformulations, start)
    else:
        with run.stage("finding a start", share=_WARM_UP_SHARE):
            warm = calibrated(run, [own.warm_up() if own.warm_up else own for own in reformulations], start)
        with run.stage("solving the sample problem", share=1 - _RESERVED):
            found = attempt(run, reformulations, warm if warm.solved else start)
        if not found.solved and found.solution.termination in ("limit", "interrupted") and warm.solved:
            return warm
    if any(own.method == "saa" and not own.tuned and not own.tuning for own in reformulations) and found.solved:
        proved = found.solution.termination == "optimal"
        run.note(
            "The sample problem was solved to proved optimality; that says nothing of the model's own optimum."
            if proved
            else "The solver stopped before it had proved the sample problem's optimum."
        )
    return found


def sized(run: Run, reformulations: Sequence[Reformulation]) -> Attempt:
    """Li's algorithm 3: the smallest reduced set if its solution meets the level, and else a bisection on the size."""
    top = max(len(own.sizes) for own in reformulations) - 1
    tried: dict[int, Attempt] = {}

    def meets_level(step: int) -> bool:
        chosen = [own.sizes[min(step, len(own.sizes) - 1)]() if own.sizes else own for own in reformulations]
        found = tried[step] = warm_attempt(run, chosen)
        if not found.solved or (point := cleaned_for_methods(run, found)) is None:
            return False
        measured = (measure_risks(run, own.constraint, point) for own in reformulations if own.sizes)
        return all(np.all(own.reached <= own.aim) for own in measured)

    with run.stage("choosing the size of the reduced set", share=1 - _RESERVED):
        low, high = 0, 0 if meets_level(0) else top
        while high - low > 1 and run.has_time():
            middle = (low + high) // 2
            low, high = (low, middle) if meets_level(middle) else (middle, high)
        if high not in tried and run.has_time():
            meets_level(high)
    return tried[high if high in tried else low]
