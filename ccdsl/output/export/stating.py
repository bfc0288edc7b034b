"""The one deterministic problem that stands for a model under its methods, and what it guarantees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.algorithms.interface import Phase, Treatment, phases_of
from ccdsl.arrays import Floats
from ccdsl.model import GuaranteeKind, Linear, Model
from ccdsl.output.export.pieces import Piece, ordinary_pieces, piece_over
from ccdsl.output.export.rewriting import with_unit_cones
from ccdsl.output.export.spelling import portable_name
from ccdsl.output.export.statistic_pieces import copy_names, statistic_names, statistic_pieces
from ccdsl.output.export.statistics import statistic_notes
from ccdsl.program import Program, join
from ccdsl.program.program import Separator
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.checking import meets_convexity
from ccdsl.solving.outcome import ChanceOutcome, Outcome, Snapshot, planned_outcomes
from ccdsl.solving.registry import apply_method, treatments_for
from ccdsl.solving.session import Session
from ccdsl.solving.settings import Settings
from ccdsl.solving.solve import solve_model
from ccdsl.solving.wording import caveats, listed

_MOST_NAMED_ENTRIES = 300
_TOO_MANY = " They are too many to write: these are the ones that give the same optimal value as all."
_MEANINGS = {
    "exact": "the constraints below are equivalent to it",
    "safe": "every point of the constraints below satisfies it",
    "statistical": "an optimal point satisfies it with high confidence",
    "none": "a point of the constraints below need not satisfy it, so check yours with `ccdsl verify`",
}


class NoProblem(Exception):
    """The methods leave no problem that could be written down. The text says why."""


@dataclass(frozen=True, eq=False)
class Stated:
    model: Model  # the one whose variables the pieces share
    pieces: list[Piece]
    undeclared: list[str]  # the names of its variables that belong to no statement
    chances: tuple[ChanceOutcome, ...]
    notes: list[str]


def needs_search(treatment: Treatment) -> bool:
    """Whether only a solve can tell which problem stands for it."""
    return bool(phases_of([treatment]) or treatment.condition or treatment.reformulation.program.smooth)


def state(model: Model, settings: Settings, on_progress: Callable[[Snapshot], None] | None = None) -> Stated:
    problem = settings.problem_of(model)
    treatments, notes = [one.for_export() for one in treatments_for(problem)], list[str]()
    _refuse_smooth_statistics(problem)
    calibrated = (part.reformulation for part in treatments if Phase.CALIBRATE in phases_of([part]))
    _refuse_smooth([part for part in calibrated if part.program.smooth])
    if any(map(needs_search, treatments)):
        outcome = solve_model(model, replace(settings, bound_time=0), on_progress)
        problem = outcome.iterate.problem if outcome.iterate and problem.forms else problem
        reformulations = _last_solved(problem, outcome)
        answer = f"the objective {outcome.objective:.10g}" if outcome.objective is not None else "a point"
        verdict = "did not pass" if outcome.status == "unverified" else "passed"
        notes.append(
            f"A search chose some of the numbers below. This is the problem that gave its answer, {answer}, "
            f"which {verdict} the check. {outcome.message}".strip()
        )
    else:
        reformulations = [part for treatment in treatments for part in _by_entry(problem, treatment.reformulation)]
    base, *programs = _with_cuts(Session(problem, settings, on_progress), reformulations)
    whole, lifted = join(base, programs), problem.context.model
    is_convex, chances = meets_convexity(reformulations, whole), planned_outcomes(lifted, reformulations)
    for part in reformulations:
        name, too_many = part.constraint.name, _TOO_MANY * bool(part.program.lazy)
        for entry in part.constraint.entries.tolist():
            kind = _as_written(part, chances[name, entry].guarantee, is_convex)
            chances[name, entry] = replace(chances[name, entry], guarantee=kind)
            notes.append(
                f"Chance constraint {name}: method {part.method}, guarantee {kind}: {_MEANINGS[kind]}.{too_many}"
            )
    notes += statistic_notes(problem, chances.values())
    undeclared, of_statistics = statistic_pieces(lifted, base)
    for number, name in copy_names(lifted, problem.forms).items():
        undeclared[number - lifted.variables.declared] = name
    pieces = [*ordinary_pieces(lifted, base), *of_statistics]
    pieces += _chance_pieces(lifted, base, whole, reformulations, programs)
    return Stated(lifted, pieces, undeclared, tuple(chances.values()), [*dict.fromkeys(notes), *caveats(model)])


def _refuse_smooth_statistics(problem: Problem) -> None:
    if problem.base.smooth:
        inexact = [form for form in problem.forms if form.fidelity != "exact"] or problem.forms
        names = listed(f"`{one.name}`" for form in inexact for one in form.statistics)
        raise NoProblem(f"a statistic among {names} is treated as a smooth function, which has no formula to write")


def _refuse_smooth(culprits: Sequence[Reformulation]) -> None:
    for part in culprits:
        raise NoProblem(
            f"`{part.method}` treats `{part.constraint.name}` as a smooth function, which has no formula to write"
        )


def _last_solved(problem: Problem, outcome: Outcome) -> list[Reformulation]:
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.iterate is None:
        raise NoProblem(f"the method needs a search, which found no point: its status is {outcome.status}")
    reformulations = outcome.iterate.reformulations
    _refuse_smooth([part for part in reformulations if part.program.smooth])
    if join(problem.base, [part.program for part in reformulations]).size != outcome.iterate.program.size:
        raise NoProblem("the answer came from several problems in turn, none of which stands for the model")
    return reformulations


def _by_entry(problem: Problem, whole: Reformulation) -> list[Reformulation]:
    """The same constraints, an entry at a time, to carry its labels. Samples would differ, so they are left whole."""
    constraint, spec = whole.constraint, problem.method_for(whole.constraint)
    if not (1 < len(constraint) <= _MOST_NAMED_ENTRIES and whole.guarantee.is_restriction):
        return [whole]
    entries = (constraint.take(np.array([entry])) for entry in range(len(constraint)))
    treatments = [choice.treatment for entry in entries for choice in apply_method(entry, problem.context, spec)]
    parts = [treatment.reformulation for treatment in treatments]
    is_same = [(part.method, *part.guarantee.kinds) for part in parts] == [
        (whole.method, kind) for kind in whole.guarantee.kinds
    ]
    return parts if is_same and not any(map(needs_search, treatments)) else [whole]


def _with_cuts(session: Session, reformulations: Sequence[Reformulation]) -> list[Program]:
    """The problem's base and each other program, with the lazy constraints and tangents that the optimum needs."""
    programs = [session.problem.base, *(part.program for part in reformulations)]
    if not any(program.lazy or program.oracles for program in programs):
        return programs
    pairs = [(program, list[Linear]()) for program in programs]

    def recording(separator: Separator, cuts: list[Linear]) -> Separator:
        def separate(point: Floats) -> Linear:
            cuts.append(separator(point))
            return cuts[-1]

        return separate

    watched = [replace(program, lazy=tuple(recording(one, cuts) for one in program.lazy)) for program, cuts in pairs]
    with session.stage("finding the constraints that matter"):
        termination = session.solve(join(watched[0], watched[1:])).termination
    if termination == "interrupted":
        raise KeyboardInterrupt
    if termination not in ("optimal", "infeasible"):
        reason = "the time ran out" if not session.budget.left else "the problem reached no optimum"
        raise NoProblem(f"the method adds constraints as they are needed, and {reason} before they were all found")
    return [
        session.cuts.master(replace(program, lazy=(), inequalities=Linear.stack([program.inequalities, *cuts])))
        for program, cuts in pairs
    ]


def _as_written(reformulation: Reformulation, kind: GuaranteeKind, is_convex: bool) -> GuaranteeKind:
    """What holds for whoever solves the exported problem, as against the one point that a solve has checked."""
    terms = reformulation.guarantee
    if reformulation.program.lazy or terms.condition or terms.is_tuned or (terms.needs_convexity and not is_convex):
        return "none"
    return "safe" if terms.is_local and kind == "exact" else kind


def _chance_pieces(
    model: Model, base: Program, whole: Program, reformulations: Sequence[Reformulation], programs: Sequence[Program]
) -> list[Piece]:
    sizes = typical_sizes(whole) if len(whole.cones.heads) else np.ones(whole.width)
    pieces, start, quantiles = [], base.width, statistic_names(model)
    for part, program in zip(reformulations, programs, strict=True):
        stop = start + program.width - base.width
        name = portable_name(part.constraint.name, part.constraint.index.labels(0) if len(part.constraint) == 1 else ())
        name = name if part.constraint.limits is None else f"{quantiles[part.constraint.limits]}.chance"
        pieces.append(
            piece_over(base, name, with_unit_cones(program, np.append(sizes[: base.width], sizes[start:stop])))
        )
        start = stop
    return pieces
