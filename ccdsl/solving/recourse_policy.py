"""Chooses the recourse at one plan, for the check to judge: by the solver's own values, or by solving each outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by
from ccdsl.backends import solve_program
from ccdsl.backends.request import Request, Solution
from ccdsl.budget import Budget
from ccdsl.model import ABSENT, Model, Rows, Samples
from ccdsl.model.statistics import statistic_flags
from ccdsl.model.two_stage import Block, blocks_of, is_coupled, stacked
from ccdsl.model.two_stage.scenarios import places_among
from ccdsl.program import Builder, Program, is_convex, join
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.statistics.base import Sampling, StatisticForm, WrittenBlock
from ccdsl.reformulations.statistics.choice import write_statistics
from ccdsl.reformulations.statistics.terms import node_of, row_of
from ccdsl.reformulations.two_stage.extensive_form import ExtensiveForm
from ccdsl.reformulations.two_stage.simplex import Bases
from ccdsl.reformulations.two_stage.subproblems import Subproblems, WarmStarts
from ccdsl.solving.task_runner import TaskRunner
from ccdsl.verify.statistics.second_stage_outcomes import Proposal

_WORK, _MOST_SAMPLES, _FEWEST_SAMPLES = 3e6, 2**15, 2**10  # samples times variables and rows; samples
_NONLINEAR_TERMS = 60_000  # in all the samples
_TOGETHER = 256  # outcomes of a nonlinear block in one program
_NO_COST = replace(stacked([]), count=1)


@dataclass(eq=False)
class RecoursePolicy:
    model: Model
    point: Floats
    runner: TaskRunner
    budget: Budget
    forms: Sequence[StatisticForm] = ()
    solution: Floats | None = None  # of a program with those forms
    is_proved_infeasible: bool = False  # no decisions meet all the requirements
    _written: dict[int, WrittenBlock] = field(init=False)

    def __post_init__(self) -> None:
        self._written = {int(one.block.variables[0]): one for form in self.forms for one in form.blocks}

    def sample_size(self, block: Block) -> int:
        if block.is_on_a_lattice and block.outcomes == np.inf:
            return _MOST_SAMPLES
        if not block.is_linear:
            return int(
                np.clip(_NONLINEAR_TERMS // block.terms // (8 if block.is_integer else 1), 128, 2 * _FEWEST_SAMPLES)
            )
        size = len(block.variables) + len(block.rows)
        return _FEWEST_SAMPLES if block.is_integer else int(np.clip(_WORK // size, _FEWEST_SAMPLES, _MOST_SAMPLES))

    def decide(self, block: Block, samples: Samples) -> Proposal:
        written = self._written.get(int(block.variables[0]))
        places = None
        if written is not None and block.is_listed and np.array_equal(written.scenarios.samples.ids, samples.ids):
            places = places_among(written.scenarios.samples, samples)
            places = None if (places == ABSENT).any() else places
        values = None if written is None or places is None else self._solved_values(written)
        # A solver's values need not be the best in a scenario that a CVaR leaves out, so a quick solve is preferred.
        if values is not None and not block.is_linear_program:
            return Proposal(values[places], np.zeros(len(samples), bool), self.is_proved_infeasible)
        first, same = np.unique(places_among(samples, samples), return_inverse=True)
        bases = written.bases() if written and places is not None else None
        if block.is_linear:
            starts = None if bases is None or places is None else bases.take(places[first])
            values, is_lacking = self._by_linear_programs(block, samples.take(first), starts)
        else:
            values, is_lacking = self._by_solver(block, samples.take(first))
        return Proposal(values[same], is_lacking[same], block.cost is not None or self.is_proved_infeasible)

    def _solved_values(self, written: WrittenBlock) -> Floats | None:
        if written.copies is None or self.solution is None or written.copies.max() >= len(self.solution):
            return None
        return self.solution[written.copies]

    def _by_linear_programs(self, block: Block, samples: Samples, bases: Bases | None) -> tuple[Floats, Bools]:
        variables, typical = self.model.variables, samples.take(slice(256))
        subproblems = Subproblems.of(block.rows, block.equality, _cost_of(block), block.variables, variables, typical)
        starts, size = bases or WarmStarts.of(subproblems, self.point, samples), subproblems.batch_size
        parts = [slice(first, first + size) for first in range(0, len(samples), size)]
        tasks = [(samples.take(part), starts.take(part) if isinstance(starts, Bases) else starts) for part in parts]
        values, is_lacking = np.full((len(samples), len(block.variables)), np.nan), np.zeros(len(samples), bool)
        replies = self.runner.in_order(partial(_decided, subproblems, self.point), tasks)
        for part, reply in zip(parts, replies, strict=False):
            values[part], is_lacking[part] = reply
            if part is not parts[-1] and not self.budget.has_time():
                break
        return values, is_lacking

    def _by_solver(self, block: Block, samples: Samples) -> tuple[Floats, Bools]:
        """Many outcomes at once while that is quick. Where some have no recourse, they are found by halving."""
        values, is_lacking = np.full((len(samples), len(block.variables)), np.nan), np.zeros(len(samples), bool)
        context = _context_at(self.model, self.point)
        size = (
            _TOGETHER if not block.is_integer and is_convex(_program(context, block, samples.take(slice(1)))[0]) else 1
        )
        pending = np.array_split(np.arange(len(samples)), -(-len(samples) // size))[::-1]
        while pending and self.budget.has_time() and not is_lacking.any():
            program, ids = _program(context, block, samples.take(at := pending.pop()))
            solution = _solved(program, self.budget)
            if solution.point is not None and solution.termination != "unbounded":
                values[at] = solution.point[ids]
            elif len(at) > 1:
                pending += np.array_split(at, 2)
            else:
                is_lacking[at] = solution.termination == "infeasible"
        return values, is_lacking


def _cost_of(block: Block) -> Rows:
    return _NO_COST if block.cost is None else block.cost.value


def _decided(subproblems: Subproblems, point: Floats, task: tuple[Samples, Bases | WarmStarts]) -> tuple[Floats, Bools]:
    samples, starts = task
    best = subproblems.solve(point, samples, starts if isinstance(starts, Bases) else starts.near(samples))
    return np.where((best.costs > -np.inf)[:, None], best.values, np.nan), best.costs == np.inf


def _context_at(model: Model, point: Floats) -> Context:
    """With the first stage fixed."""
    variables = model.variables
    is_open = variables.recourse | statistic_flags(model)
    lower, upper = (np.where(is_open, bound, point[: len(variables)]) for bound in (variables.lower, variables.upper))
    fixed = replace(model, variables=replace(variables, lower=lower, upper=upper, integer=variables.integer & is_open))
    base = ordinary_program(replace(fixed, constraints=(), objective=None))
    return Context(fixed, base.lower, base.upper, 0, 1.0)


def _program(context: Context, block: Block, samples: Samples) -> tuple[Program, Ints]:
    builder = Builder(0)
    builder.variable_ids(context.width, context.lower, context.upper)
    form = ExtensiveForm(builder, context, block, Scenarios(samples, np.ones(len(samples))))
    form.require(block.rows)
    cost = row_of(node_of(form.mean(_cost_of(block))))
    return replace(builder.build(), objective=cost.certain_part(), nonlinear_objective=cost.nonlinear.get(0)), form.ids


def _solved(program: Program, budget: Budget) -> Solution:
    return solve_program(program, Request(), lambda *_: None, budget)


def policy_for_plan(model: Model, point: Floats, runner: TaskRunner, budget: Budget) -> RecoursePolicy:
    """For a plan that comes without recourse. Where the outcomes cannot be solved apart, the extensive form is solved.

    If that has no solution, the decisions are those that suit the objective alone.
    """
    policy = RecoursePolicy(model, point, runner, budget)
    if all(block.cost is not None for block in blocks_of(model)):
        return policy
    context, flags = _context_at(model, point), statistic_flags(model)
    limits = [any_by(one.owner, one.rows.have_variables(flags), len(one.index)) for one in model.constraints]
    for is_relaxed in (False, True):
        chances = (
            replace(one, risk=np.ones(len(one))) if is_relaxed and is_coupled(model, one) else one
            for one in model.chances
        )
        variant = replace(context.model, chances=tuple(chances))
        written, forms = write_statistics(replace(context, model=variant), Sampling(is_explicit=True))
        program = join(ordinary_program(variant, [kept & (not is_relaxed) for kept in limits]), [written])
        # Without its oracles it is a relaxation, which is enough for a proposal and for a proof that there is none.
        solution = _solved(replace(program, oracles=(), smooth=()), budget)
        if solution.point is not None:
            return replace(policy, forms=forms, solution=solution.point)
        policy.is_proved_infeasible |= solution.termination == "infeasible" and all(
            form.fidelity == "exact" for form in forms
        )
    return policy
