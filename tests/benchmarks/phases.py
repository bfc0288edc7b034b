"""The processor time of each phase of one real `ccdsl solve --json`, with the solver brought into this process."""

import time
from collections import Counter
from contextlib import ExitStack, suppress
from functools import wraps
from pkgutil import resolve_name
from unittest.mock import patch

import psutil

import ccdsl
from ccdsl.backends.jobs import solve_job
from ccdsl.workers.packing import packed, unpacked

CLARABEL = "ccdsl.backends.via_clarabel._ConicProblem.solved"
# A phase is the time in these functions, less that in the others which they call.
ENTRANCES = {
    "parse": ["ccdsl.api.arguments.parse"],
    "read": ["ccdsl.frontend.elaborate.reading.read_values"],
    "elaborate": ["ccdsl.api.arguments.elaborate"],
    "lower": ["ccdsl.solving.solve.solve_model"],  # with all that the search does between solves
    "input": ["ccdsl.solving.session.solve_program"],
    "solve": [CLARABEL, "ccdsl.backends.via_highs.solve", "ccdsl.backends.ratios.Ratios.least"],
    "check": ["ccdsl.algorithms.interface.snapped_point", "ccdsl.verify.estimate"],
    "result": ["ccdsl.solving.solve.conclude"],
}


class Reached(BaseException):
    """The last phase that was asked for is over. It passes the handlers that catch a solver's exceptions."""


class Clock:
    def __init__(self, stop_at):
        self.seconds, self.before, self._stop_at = Counter(), {}, stop_at
        self._open, self._last = ["result"], time.process_time()

    def charge(self):
        now = time.process_time()
        self.seconds[self._open[-1]] += now - self._last
        self._last = now

    def timing(self, phase, function):
        @wraps(function)
        def timed(*arguments, **named):
            self.charge()
            self.before.setdefault(phase, self.seconds.total())
            if phase == self._stop_at:
                raise Reached
            self._open.append(phase)
            try:
                return function(*arguments, **named)
            finally:
                self.charge()
                self._open.pop()

        return timed


def _run_here(job, budget, notify):
    return solve_job(unpacked(packed(job)), notify)  # the copy that a worker gets is paid for


def measure(model, method=None, stop_at=None, time_limit=None):
    """Seconds by phase, and before each phase first began. Imports are left aside: a small model goes first."""
    with ExitStack() as patches:
        patches.enter_context(patch("ccdsl.backends.prepare"))
        patches.enter_context(patch("ccdsl.backends.rescaled.run_job", _run_here))
        ccdsl.solve("models/cattle_feed.ccm")
        clock, result, resident = Clock(stop_at), None, psutil.Process().memory_info().rss
        for phase, names in ENTRANCES.items():
            for name in names:
                patches.enter_context(patch(name, clock.timing(phase, resolve_name(name))))
        with suppress(Reached):
            result = ccdsl.solve(model, method, time_limit=time_limit)
            result.to_json()
        clock.charge()
    answer = {"status": result.status, "objective": result.objective} if result else {}
    return {"seconds": clock.seconds, "before": clock.before, "megabytes_at_start": resident / 1e6, **answer}
