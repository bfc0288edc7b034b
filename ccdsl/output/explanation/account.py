"""Which entries are explained, and the steps for each."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.model import ChanceConstraint, MethodSpec, Model
from ccdsl.output.explanation.algebra import ExpressionWriter
from ccdsl.output.explanation.choices import auto_lines, guarantee_lines, method_lines
from ccdsl.output.explanation.derivations import assumption_lines, derivation_steps
from ccdsl.output.explanation.event import event_lines, kind_lines
from ccdsl.output.explanation.selection import select
from ccdsl.output.explanation.statistics import plain_mean_section, statistic_sections
from ccdsl.output.explanation.steps import Item, Line, Section, Step
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.derivation import Assumption
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.statistics.quantile_to_chance import with_quantile_limits
from ccdsl.solving.registry import apply_method
from ccdsl.solving.settings import Settings
from ccdsl.solving.statistic_plans import planned_statistics

Place = tuple[Treatment, int]  # an entry's treatment, and its position there


def _ledger(problem: Problem, entry: ChanceConstraint, reformulation: Reformulation) -> list[Assumption]:
    """What the method checks when it is given this entry alone."""
    spec, ledger = problem.method_for(entry), list[Assumption]()
    spec = MethodSpec(reformulation.method) if spec.name == "auto" else spec
    apply_method(entry, replace(problem.context, ledger=ledger), spec)
    return ledger


def _section(problem: Problem, written: ChanceConstraint, place: Place) -> Section:
    (treatment, position), context, model = place, problem.context, problem.training
    reformulation = treatment.reformulation
    entry = reformulation.constraint.take(np.array([position]))
    steps = (
        Step("The event", tuple(event_lines(written.take(entry.entries), ExpressionWriter(model, context.width)))),
        Step("What kind it is", tuple(kind_lines(entry, context.model))),
        Step(
            f"What `{reformulation.method}` checked",
            tuple(assumption_lines(_ledger(problem, entry, reformulation), model)),
        ),
        *derivation_steps(reformulation, position, context, ExpressionWriter(model, context.width)),
        Step("The guarantee", tuple(guarantee_lines(treatment, position))),
        Step("What `auto` tries", tuple(auto_lines(entry, context))),
        Step("All the methods", tuple(method_lines(entry, context))),
    )
    guarantee = reformulation.guarantee.kinds[position]
    return Section(entry.entry_name(0), entry.name, entry.index.labels(0), reformulation.method, guarantee, steps)


def _described(place: Place) -> str:
    reformulation = place[0].reformulation
    return f"method `{reformulation.method}`, guarantee {reformulation.guarantee.kinds[place[1]]}"


def _other_entries(chance: ChanceConstraint, others: dict[int, Place]) -> Iterator[Line]:
    yield f"`{chance.name}` has {len(chance):,} entries. Those not shown take the same steps with their own data:"
    yield from (Item(f"{count:,} with {how}") for how, count in Counter(map(_described, others.values())).items())
    yield f'To see one, add `--constraint "{chance.entry_name(min(others))}"`.'


def _sections(
    problem: Problem, written: ChanceConstraint, chance: ChanceConstraint, wanted: int | None
) -> list[Section]:
    """The wanted entry, or else the first of those that are treated alike."""
    treatments = [choice.treatment for choice in apply_method(chance, problem.context, problem.method_for(chance))]
    places = {
        entry: (part, k)
        for part in treatments
        for k, entry in enumerate(part.reformulation.constraint.entries.tolist())
    }
    if wanted is not None:
        return [_section(problem, written, places[wanted])]
    firsts = {_described(places[entry]): entry for entry in sorted(places, reverse=True)}
    sections = [_section(problem, written, places.pop(entry)) for entry in sorted(firsts.values())]
    if places:
        rest = Step("The other entries", tuple(_other_entries(chance, places)))
        sections[-1] = replace(sections[-1], steps=(*sections[-1].steps, rest))
    return sections


def explain_model(model: Model, settings: Settings, constraint: str | None) -> tuple[Section, ...]:
    """The statistics come first, since a chance constraint may hold them or stand for one."""
    wanted = None if constraint is None else select(with_quantile_limits(model), constraint)
    problem, sections = settings.problem_of(model), list[Section]()
    for written, chance in zip(problem.training.chances, problem.context.model.chances, strict=True):
        if wanted is None or chance.limits in wanted.statistics:
            sections += _sections(problem, written, chance, None)
        elif chance.name == wanted.name:
            sections += _sections(problem, written, chance, wanted.entry)
    plans = [plan for plan in planned_statistics(problem) if not wanted or plan.statistic.variable in wanted.statistics]
    sections = [*statistic_sections(problem, plans), *sections]
    is_plain = wanted is not None and not sections and all(one.name != wanted.name for one in model.chances)
    return (plain_mean_section(wanted.name, wanted.text),) if wanted and is_plain else tuple(sections)
