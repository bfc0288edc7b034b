"""A quick safe solution, held in reserve while a hard exact form is solved from it."""

import math
from collections.abc import Sequence

from ccdsl.algorithms.iterate import Attempt
from ccdsl.algorithms.sample_size import warm_attempt
from ccdsl.reformulations import Reformulation
from ccdsl.solving.attempts import attempt
from ccdsl.solving.session import DEFAULT_PROOF_TIME, Run

_SHARE, _MOST_SECONDS = 0.4, 10.0


def attempt_with_standby(run: Run, reformulations: Sequence[Reformulation], start: Attempt | None) -> Attempt:
    if not any(own.standby for own in reformulations):
        return warm_attempt(run, reformulations, start)
    with run.stage("finding a safe point", _MOST_SECONDS / _SHARE, _SHARE):
        safe = attempt(run, [own.standby() if own.standby else own for own in reformulations], start)
    automatic = all(run.problem.method_for(own.constraint).name == "auto" for own in reformulations if own.standby)
    brief = automatic and safe.solved and run.problem.settings.time_limit is None
    with run.stage("solving", DEFAULT_PROOF_TIME if brief else math.inf):
        found = warm_attempt(run, reformulations, safe if safe.solved else start)
    unfinished = found.solution.termination in ("limit", "interrupted", "failed")
    if unfinished and (safe.solved or found.solved) and not run.interrupted:
        run.note("The exact form was not solved to the end; a longer `--time-limit` may give a better answer or bound.")
    return safe if unfinished and safe.cost < found.cost else found
