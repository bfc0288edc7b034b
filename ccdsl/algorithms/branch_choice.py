"""Choosing the branch of a disjunction on which a method for conjunctions does best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod

from ccdsl.algorithms.interface import Algorithm, Iterate, Phase, Search, Steps, Treatment
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.model.formulas import all_of, branches
from ccdsl.model.logic import LogicalEvent
from ccdsl.reformulations.base import Context, NotApplicable, Reformulation
from ccdsl.reformulations.check_margin import conservative_risks
from ccdsl.reformulations.logic.disjunction_to_branch import branch_selection, chosen_branch, longest_branches
from ccdsl.watchdog import OutOfTime

Treat = Callable[[ChanceConstraint, Context], list[Treatment]]
Branch = tuple[int, ...]  # the comparisons that it takes, of all entries

_FEW_BRANCHES = 6  # of the whole model: up to so many, each is tried
_SELECTION_SHARE, _SELECTION_GAP, _SELECTION_NODES = 0.4, 1e-3, 3000  # the choice need not be proved best


@dataclass(frozen=True, eq=False)
class Branching(Treatment):
    """Entries whose branch is still to be chosen."""

    constraint: ChanceConstraint
    context: Context
    method: str
    treat: Treat  # a branch
    treat_alone: Treat  # each comparison, for the choice
    risks: Floats  # of one inequality in each entry, during the choice

    @staticmethod
    def of(constraint: ChanceConstraint, context: Context, method: str, treat: Treat, alone: Treat) -> Branching:
        risks = constraint.risk / longest_branches(LogicalEvent.of(constraint))
        branching = Branching(constraint, context, method, treat, alone, risks)
        _ = branching.reformulation  # refuses here, as other methods do
        return branching

    @cached_property
    def logic(self) -> LogicalEvent:
        return LogicalEvent.of(self.constraint)

    def reformulate(self) -> Reformulation:
        def alone(constraint: ChanceConstraint, context: Context) -> list[Reformulation]:
            return [treatment.reformulation for treatment in self.treat_alone(constraint, context)]

        return branch_selection(self.constraint, self.context, self.method, alone, self.risks)

    @property
    def algorithm(self) -> Algorithm | None:
        return _BRANCH_CHOICE

    def with_conservatism(self, factors: Floats) -> Treatment:
        return replace(self, risks=conservative_risks(self.risks, factors))

    def on(self, branch: Branch) -> Treatment | None:
        """None unless the method takes the branch as one whole."""
        with suppress(NotApplicable):
            treatment, *others = self.treat(self.logic.on_branch(branch), self.context)
            return None if others else treatment
        return None


def _every_choice(members: Sequence[Branching]) -> list[tuple[Branch, ...]] | None:
    ways = [branches(all_of(member.logic.formulas), _FEW_BRANCHES) or [] for member in members]
    return list(product(*ways)) if 0 < prod(map(len, ways)) <= _FEW_BRANCHES else None


def _selected(search: Search, treatments: Sequence[Treatment]) -> Steps[Iterate]:
    choosing = search.during("choosing a branch", _SELECTION_SHARE)
    return (yield choosing.subproblem(treatments, gap=_SELECTION_GAP, node_limit=_SELECTION_NODES))


def _choice_at(selection: Iterate) -> tuple[Branch, ...]:
    pairs = ((part, at) for part, at in selection.solutions() if isinstance(part, Branching))
    return tuple(chosen_branch(part.logic, part.context, at) for part, at in pairs)


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    """The equal part of the risk may shut out a branch that a better allocation admits, so the whole is tried too."""
    members, results = [part for part in treatments if isinstance(part, Branching)], list[Iterate]()
    selection, tried = Iterate.at(search.problem, treatments, None), set[tuple[Branch, ...]]()

    def attempt(choice: tuple[Branch, ...]) -> Steps[None]:
        chosen = {member: member.on(branch) for member, branch in zip(members, choice, strict=True)}
        if choice not in tried and all(chosen.values()):
            tried.add(choice)
            on_branches = [chosen.get(part) or part if isinstance(part, Branching) else part for part in treatments]
            results.append((yield from replace(search, wants_candidates=False).run(on_branches, None)))

    with suppress(OutOfTime):
        for choice in (every := _every_choice(members)) or ():
            yield from attempt(choice)
        if not (every and results):
            selection = yield from _selected(search, treatments)
            if selection.solved:
                yield from attempt(_choice_at(selection))
            if any((member.risks < member.constraint.risk).any() for member in members):
                whole = [
                    replace(part, risks=part.constraint.risk) if isinstance(part, Branching) else part
                    for part in treatments
                ]
                if (generous := (yield from _selected(search, whole))).solved:
                    yield from attempt(_choice_at(generous))
    unbounded = [iterate for iterate in results if iterate.solution.termination == "unbounded"]
    best = min(results, key=lambda iterate: (not iterate.solved, iterate.cost), default=selection)
    return unbounded[0] if unbounded else selection if selection.solved and not best.solved else best


_BRANCH_CHOICE = Algorithm(Phase.OUTER, _steps)
