"""A quick safe solution, held in reserve while a hard exact form is solved from it."""

import math
from collections.abc import Sequence

from ccdsl.methods import Lowering
from ccdsl.search.answer import Attempt
from ccdsl.search.attempts import attempt
from ccdsl.search.improving.sample_problems import warm_attempt
from ccdsl.search.run import DEFAULT_PROOF_TIME, Run

_SHARE, _MOST_SECONDS = 0.4, 10.0


def attempt_with_standby(run: Run, lowerings: Sequence[Lowering], start: Attempt | None) -> Attempt:
    if not any(own.standby for own in lowerings):
        return warm_attempt(run, lowerings, start)
    with run.stage("finding a safe point", _MOST_SECONDS / _SHARE, _SHARE):
        safe = attempt(run, [own.standby() if own.standby else own for own in lowerings], start)
    automatic = all(run.problem.method_for(own.family).name == "auto" for own in lowerings if own.standby)
    brief = automatic and safe.solved and run.problem.settings.time_limit is None
    with run.stage("solving", DEFAULT_PROOF_TIME if brief else math.inf):
        found = warm_attempt(run, lowerings, safe if safe.solved else start)
    unfinished = found.solution.termination in ("limit", "interrupted", "failed")
    if unfinished and (safe.solved or found.solved) and not run.interrupted:
        run.note("The exact form was not solved to the end; a longer `--time-limit` may give a better answer or bound.")
    return safe if unfinished and safe.cost < found.cost else found
