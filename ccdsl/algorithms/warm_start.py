"""Solving a hard mixed-integer or smooth reformulation from the solution of an easier one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ccdsl.algorithms.interface import (
    Algorithm,
    Candidate,
    Iterate,
    Phase,
    Search,
    Steps,
    Treatment,
    Wrapper,
    is_restriction,
)
from ccdsl.watchdog import OutOfTime

_EASY_BINARIES = 60  # branch and bound needs no start for so few
_HEURISTIC_SHARE = 0.3  # of the time left


@dataclass(frozen=True, eq=False)
class WarmStarted(Wrapper):
    heuristic: Callable[[], Treatment] | None  # None if there is no easier problem
    is_conservative: bool = False  # then its solution is an answer too, and is had however small the problem

    @property
    def algorithm(self) -> Algorithm | None:
        return WARM_START

    def easier(self) -> Treatment:
        return self.heuristic() if self.heuristic else self.inner


def _needs_start(members: Sequence[WarmStarted], has_start: bool) -> bool:
    programs = [member.reformulation.program for member in members if member.heuristic and not member.is_conservative]
    binaries = sum(program.integer.sum() for program in programs)
    is_hard = binaries > _EASY_BINARIES or any(program.smooth for program in programs)
    return not has_start and (is_hard or any(member.is_conservative for member in members))


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    if latest is not None and latest.treatments == tuple(treatments):
        return latest
    members, warm = [part for part in treatments if isinstance(part, WarmStarted)], None
    if _needs_start(members, latest is not None and latest.solved):
        easier = [part.easier() if isinstance(part, WarmStarted) else part for part in treatments]
        starting = replace(search.during("finding a start", _HEURISTIC_SHARE), wants_candidates=False)
        with suppress(OutOfTime):
            warm = yield from starting.run(easier, latest)
        if search.wants_candidates and warm and warm.solved and is_restriction(warm.treatments):
            yield Candidate(warm)
    final = Iterate.at(search.problem, treatments, None)
    with suppress(OutOfTime):
        final = yield from search.solved(treatments, warm if warm and warm.solved else latest)
    if warm and warm.solved and not final.solved and final.solution.termination in ("limit", "interrupted", "failed"):
        return warm
    guarantees = (member.reformulation.guarantee for member in members)
    if final.solved and any("none" in guarantee.kinds and not guarantee.is_tuned for guarantee in guarantees):
        search.note(
            "The sample problem was solved to proved optimality; that says nothing of the model's own optimum."
            if final.solution.termination == "optimal"
            else "The solver stopped before it had proved the sample problem's optimum."
        )
    return final


WARM_START = Algorithm(Phase.WARM_START, _steps)
