"""The one deterministic problem that stands for a model under its methods, and what it guarantees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import GuaranteeKind, Linear, Model
from ccdsl.output.export.pieces import Piece, ordinary_pieces, piece_over
from ccdsl.output.export.rewriting import with_unit_cones
from ccdsl.output.export.spelling import spelt
from ccdsl.program import Program, is_convex, join
from ccdsl.program.program import Separator
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.problem import Problem
from ccdsl.solving import Settings, solve_model
from ccdsl.solving import registry as methods
from ccdsl.solving.chances import chance_outcomes
from ccdsl.solving.conclusion import caveats
from ccdsl.solving.outcome import ChanceOutcome, Outcome, Progress
from ccdsl.solving.session import Run

_MOST_NAMED_ENTRIES = 300
_MEANINGS = {
    "exact": "its rows are equivalent to it",
    "safe": "every point of its rows satisfies it",
    "statistical": "an optimal point satisfies it with high confidence",
    "none": "a point of its rows need not satisfy it, so check yours with `ccdsl verify`",
}


class NoProblem(Exception):
    """The methods leave no problem that could be written down. The text says why."""


@dataclass(frozen=True, eq=False)
class Stated:
    model: Model  # the one whose variables the pieces share
    pieces: list[Piece]
    chances: tuple[ChanceOutcome, ...]
    notes: list[str]


def needs_search(reformulation: Reformulation) -> bool:
    own = reformulation
    return bool(
        own.refinement or own.tuning or own.pilot or own.smoothed or own.sizes or own.holds or own.program.smooth
    )


def state(model: Model, settings: Settings, on_progress: Callable[[Progress], None] | None = None) -> Stated:
    problem = Problem.of(model, settings)
    reformulations, notes = problem.reformulations(), list[str]()
    _refuse_smooth([own for own in reformulations if own.smoothed])
    if any(map(needs_search, reformulations)):
        outcome = solve_model(model, replace(settings, bound_time=0), on_progress)
        reformulations = _last_solved(problem, outcome)
        found = f"the objective {outcome.objective:.10g}" if outcome.objective is not None else "a point"
        verdict = "did not pass" if outcome.status == "unverified" else "passed"
        notes.append(
            f"A search chose some of the numbers below. This is the problem that gave its answer, {found}, "
            f"which {verdict} the check. {outcome.message}".strip()
        )
    else:
        reformulations = [part for own in reformulations for part in _by_entry(problem, own)]
    programs = _with_lazy_rows(Run(problem, on_progress), reformulations)
    whole = join(problem.base, programs)
    convex = not any(own.needs_convexity for own in reformulations) or (is_convex(whole) and not whole.integer.any())
    honest = [
        replace(own, guarantees=tuple(_as_written(own, each, convex) for each in own.guarantees))
        for own in reformulations
    ]
    notes += _about(honest, [bool(own.program.lazy) for own in reformulations])
    pieces = ordinary_pieces(problem.context.model, problem.base) + _chance_pieces(
        problem.base, whole, reformulations, programs
    )
    return Stated(problem.context.model, pieces, chance_outcomes(problem, honest), [*notes, *caveats(model)])


def _refuse_smooth(culprits: Sequence[Reformulation]) -> None:
    for own in culprits:
        raise NoProblem(
            f"`{own.method}` treats `{own.constraint.name}` as a smooth function, which has no formula to write"
        )


def _last_solved(problem: Problem, outcome: Outcome) -> list[Reformulation]:
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.attempt is None:
        raise NoProblem(f"the method needs a search, which found no point: its status is {outcome.status}")
    reformulations = list(outcome.attempt.reformulations)
    _refuse_smooth([own for own in reformulations if own.program.smooth])
    if join(problem.base, [own.program for own in reformulations]).size != outcome.attempt.program.size:
        raise NoProblem("the answer came from several problems in turn, none of which stands for the model")
    return reformulations


def _by_entry(problem: Problem, reformulation: Reformulation) -> list[Reformulation]:
    """The same rows, an entry at a time, so that they can carry its labels. Draws would differ, and are left whole."""
    family, spec = reformulation.constraint, problem.method_for(reformulation.constraint)
    if not (1 < len(family) <= _MOST_NAMED_ENTRIES and reformulation.is_restriction):
        return [reformulation]
    entries = (family.take(np.array([entry])) for entry in range(len(family)))
    parts = [part for entry in entries for part in methods.lower(entry, problem.context, spec)]
    same = [(own.method, *own.guarantees) for own in parts] == [
        (reformulation.method, own) for own in reformulation.guarantees
    ]
    return parts if same and not any(map(needs_search, parts)) else [reformulation]


def _with_lazy_rows(run: Run, reformulations: Sequence[Reformulation]) -> list[Program]:
    """Each program with the rows that it takes to reach the optimum, of a set too large to write out."""
    programs = [own.program for own in reformulations]
    if not any(program.lazy for program in programs):
        return programs
    added: list[list[Linear]] = [[] for _ in programs]

    def recording(separator: Separator, rows: list[Linear]) -> Separator:
        def separate(point: Floats) -> Linear:
            rows.append(separator(point))
            return rows[-1]

        return separate

    pairs = list(zip(programs, added, strict=True))
    watched = [replace(own, lazy=tuple(recording(each, rows) for each in own.lazy)) for own, rows in pairs]
    with run.stage("finding the rows that matter"):
        ending = run.solve(join(run.problem.base, watched)).termination
    if ending == "interrupted":
        raise KeyboardInterrupt
    if ending not in ("optimal", "infeasible"):
        reason = "the time ran out" if not run.seconds_left else "the problem reached no optimum"
        raise NoProblem(f"the method adds rows as they are needed, and {reason} before they were all found")
    return [replace(own, lazy=(), inequalities=Linear.stack([own.inequalities, *rows])) for own, rows in pairs]


def _as_written(reformulation: Reformulation, guarantee: GuaranteeKind, convex: bool) -> GuaranteeKind:
    """What holds for whoever solves the rows, as against the one point that a search has checked."""
    if (
        reformulation.program.lazy
        or reformulation.holds
        or reformulation.tuned
        or (reformulation.needs_convexity and not convex)
    ):
        return "none"
    return "safe" if reformulation.local and guarantee == "exact" else guarantee


def _about(reformulations: Sequence[Reformulation], lazy: Sequence[bool]) -> list[str]:
    cut_short = " Its rows are too many to write: these are the ones that give the same optimal value as all."
    sentences = [
        f"Chance constraint {own.constraint.name}: method {own.method}, guarantee {guarantee}: {_MEANINGS[guarantee]}."
        + cut_short * is_lazy
        for own, is_lazy in zip(reformulations, lazy, strict=True)
        for guarantee in own.guarantees
    ]
    return list(dict.fromkeys(sentences))


def _chance_pieces(
    base: Program, whole: Program, reformulations: Sequence[Reformulation], programs: Sequence[Program]
) -> list[Piece]:
    sizes = typical_sizes(whole) if len(whole.cones.heads) else np.ones(whole.width)
    pieces, start = [], base.width
    for own, program in zip(reformulations, programs, strict=True):
        stop = start + program.width - base.width
        name = spelt(own.constraint.name, own.constraint.index.labels(0) if len(own.constraint) == 1 else ())
        pieces.append(
            piece_over(base, name, with_unit_cones(program, np.append(sizes[: base.width], sizes[start:stop])))
        )
        start = stop
    return pieces
