"""Which form each block of a second stage takes, and the statistics that follow from the blocks."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ccdsl.arrays import Ints, distinct
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model import ChanceConstraint, Linear, Samples, Statistic
from ccdsl.model.expressions import variable
from ccdsl.model.two_stage import Block, blocks_of, part_with, stacked
from ccdsl.model.two_stage.critical_outcomes import critical_outcomes, move_limits
from ccdsl.model.two_stage.scenarios import distinct_outcomes
from ccdsl.program import OracleConstraint
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, every_outcome, require_defined
from ccdsl.reformulations.statistics.base import Fidelity, StatisticForm, WrittenBlock
from ccdsl.reformulations.statistics.means import mean_of
from ccdsl.reformulations.statistics.outcome_sets import sampled_scenarios
from ccdsl.reformulations.statistics.terms import Term, difference, row_of, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step
from ccdsl.reformulations.two_stage.extensive_form import ExtensiveForm
from ccdsl.reformulations.two_stage.l_shaped import RecourseOracle, Tail
from ccdsl.reformulations.two_stage.subproblems import Subproblems

_WRITTEN_TERMS = 60_000  # in all blocks; up to so many, one solve of the extensive form is quicker than cuts
_WORK = 1e6  # samples times variables and rows, in one round of cuts
_FEWEST, _MOST = 2**9, 2**13  # samples
_IN_THE_TAIL = 200  # samples
_CONTINUOUS_TERMS, _INTEGER_TERMS, _FEWEST_WRITTEN = 20_000, 1_500, 32  # of a sample in extensive form
_GROUPS = 24  # of scenarios, each with cuts of its own
_LEAST_FAITHFUL_FIRST: tuple[Fidelity, ...] = ("sampled", "safe", "exact")

_EXTENSIVE = (
    "Each scenario xi_k, of probability p_k, has its own copy y_k of the recourse variables and of their constraints."
)
_L_SHAPED = (
    "The least recourse cost Q(x, xi_k) of each scenario is a linear program, and is convex in the plan x. Its duals "
    "give tangents, which are summed over groups of scenarios and added as they are needed (Van Slyke and Wets). "
    "A scenario without recourse gives a feasibility cut."
)
_OF_CVAR = " By Rockafellar and Uryasev's formula, a CVaR is the least t + sum_k p_k * max(g_k - t, 0) / r over t."
_OF_BINARIES = " A binary variable says of each scenario whether it counts towards a probability or a quantile."

Means = dict[Statistic, list[Term]]  # the part of each mean from each block


def write_second_stage(writer: FormWriter) -> list[StatisticForm]:
    """A form for each set of blocks that hold the same statistics."""
    model, means = writer.context.model, defaultdict[Statistic, list[Term]](list)
    blocks, forms = blocks_of(model), list[StatisticForm]()
    for block in blocks:
        try:
            forms.append(_write_block(writer, block, means, sum(one.terms for one in blocks), len(blocks)))
        except NotApplicable as refusal:
            message = f"the recourse variable `{model.variables.name(block.variables[0])}` cannot be chosen: "
            raise InputError(
                Diagnostic("unsupported-statistic", message + refusal.reason, block.span, refusal.hint)
            ) from None
    for statistic, parts in means.items():
        writer.steps, writer.purpose = {}, f"statistic {statistic.variable}"
        rest = part_with(statistic.argument, model.variables.recourse, holds=False)
        try:
            parts.append(
                mean_of(writer, rest.expression(0), statistic.side) if len(rest.row) or rest.nonlinear else 0.0
            )
        except NotApplicable as refusal:
            message = f"`{statistic.name}` is not supported: {refusal.reason}"
            raise InputError(Diagnostic("unsupported-statistic", message, statistic.span, refusal.hint)) from None
        writer.define(statistic.variable, total((1.0, part) for part in parts), statistic.side)
        forms += [_form((statistic,), step) for step in writer.steps.values() if step.method != "moments"]
    return list(_merged(forms))


def written_with_second_stage(constraint: ChanceConstraint, context: Context) -> Reformulation:
    """For a chance constraint that the extensive form holds, and so needs nothing more."""
    summary = "In the extensive form, with a binary variable for each scenario."
    derivation = Derivation(_EXTENSIVE + _OF_BINARIES, "sum_k p_k * z_k <= 1 - p")
    return Reformulation(
        constraint, context, "exact", Guarantee.of("exact", constraint), summary, lambda _: None, lambda _: derivation
    )


def _form(statistics: tuple[Statistic, ...], step: Step) -> StatisticForm:
    return StatisticForm(statistics, step.method, step.fidelity, (step.derivation,), step.samples)


def _merged(forms: list[StatisticForm]) -> Iterator[StatisticForm]:
    """So that each statistic has one form."""
    groups: list[list[StatisticForm]] = []
    for form in forms:
        held = set(form.statistics)
        met = [group for group in groups if any(held.intersection(other.statistics) for other in group)]
        groups = [group for group in groups if group not in met] + [[*chain(*met), form]]
    for group in groups:
        by_method = {form.method: form.derivations[0] for form in reversed(group)}
        yield StatisticForm(
            tuple(sorted({one for form in group for one in form.statistics}, key=lambda one: one.variable)),
            " and ".join(reversed(by_method)),
            min((form.fidelity for form in group), key=_LEAST_FAITHFUL_FIRST.index),
            tuple(reversed(by_method.values())),
            max(form.samples for form in group),
            tuple(block for form in group for block in form.blocks),
        )


def _write_block(writer: FormWriter, block: Block, means: Means, terms: int, blocks: int) -> StatisticForm:
    """`terms` is the size of a scenario of all the blocks."""
    has_cuts = _has_cuts(block) and not writer.sampling.is_explicit
    scenarios, samples = _scenarios(writer, block, _sample_size(block, terms, blocks, has_cuts), has_cuts)
    sure = scenarios.samples.take(slice(0)) if block.is_listed else _sure_outcomes(writer, block)
    if has_cuts and len(scenarios) * terms > max(0 if samples else _WRITTEN_TERMS, writer.sampling.most_written):
        method, reason, is_safe = "L-shaped method", _L_SHAPED, False
        oracle = _write_cuts(writer, block, scenarios, sure, means, max(_GROUPS // blocks, 1))
        written = WrittenBlock(block, scenarios, None, lambda: oracle.bases)
    else:
        method, reason = "extensive form", _EXTENSIVE
        form = _write_copies(writer, block, scenarios, sure, means)
        written, is_safe = WrittenBlock(block, scenarios, form.ids), form.has_margins or block.could_randomise
    kinds = {one.kind for one in block.statistics}
    reason += " The scenarios are a quasi-Monte Carlo sample." * bool(samples) + _OF_CVAR * ("cvar" in kinds)
    reason += _OF_BINARIES * bool(block.chances or kinds & {"quantile", "probability"})
    facts = [Fact("N", len(scenarios), "the number of scenarios")]
    facts += [Fact("M", len(sure), "extreme outcomes that must have recourse too")] * bool(len(sure))
    formula = "E(g) = sum_k p_k * g(x, y_k, xi_k)" * ("mean" in kinds)
    fidelity: Fidelity = "sampled" if samples else "safe" if is_safe else "exact"
    step = Step(method, Derivation(reason, formula, tuple(facts)), fidelity, samples)
    return replace(_form(block.statistics, step), blocks=(written,))


def _scenarios(writer: FormWriter, block: Block, count: int, has_cuts: bool) -> tuple[Scenarios, int]:
    """Also the number of samples that they come from, which is zero if nothing rests on any."""
    context, sampling, purpose = writer.context, writer.sampling, f"recourse {block.variables[0]}"
    if block.is_listed:
        scenarios, samples = every_outcome(context, block.randoms), 0
    else:
        drawn = sampled_scenarios(context, sampling, block.randoms, count, purpose).samples
        critical = critical_outcomes(context.model, block)
        is_decided = critical.is_sufficient and critical.is_demanded and not block.statistics
        # A table of observations may have many more rows than an extensive form can take.
        drawn = drawn.take(slice(1 if is_decided else None if has_cuts else sampling.samples or count))
        scenarios, samples = Scenarios.equally_likely(drawn), 0 if is_decided else len(drawn)
    require_defined(context, scenarios.samples)
    return Scenarios(*distinct_outcomes(scenarios.samples, scenarios.weights)), samples


def _has_cuts(block: Block) -> bool:
    arguments = [one.argument for one in block.statistics if one.kind != "mean"]
    is_convex = all(one.kind == "mean" or (one.kind == "cvar" and one.level) for one in block.statistics)
    return block.is_linear_program and is_convex and not stacked([block.rows, *arguments]).nonlinear


def _sample_size(block: Block, terms: int, blocks: int, has_cuts: bool) -> int:
    if block.is_on_a_lattice and block.outcomes == np.inf:
        return _MOST
    if has_cuts:
        tail = _IN_THE_TAIL / min((one.risk for one in block.statistics), default=1.0)
        wanted = np.clip(max(_WORK / (blocks * (len(block.variables) + len(block.rows))), tail), _FEWEST, _MOST)
    else:
        wanted = max((_INTEGER_TERMS if block.is_integer else _CONTINUOUS_TERMS) / terms, _FEWEST_WRITTEN)
    return int(2 ** int(math.log2(wanted)))


def _sure_outcomes(writer: FormWriter, block: Block) -> Samples:
    """Those that need recourse though no sample has them. It writes the directions in which the support has no end."""
    model, critical = writer.context.model, critical_outcomes(writer.context.model, block)
    failed = [samples.values for number, samples in writer.sampling.failures if number == block.variables[0]]
    if not critical.is_demanded:
        return Samples(block.randoms, np.vstack([critical.vertices.values[:0], *failed]))
    for direction in critical.directions:
        one = Scenarios.equally_likely(Samples(np.zeros(0, int), np.zeros((1, 0))))
        ExtensiveForm(writer.builder, writer.context, block, one, move_limits(model, block)).require(direction.rows)
    return Samples(block.randoms, np.vstack([critical.vertices.values, *failed]))


def _write_copies(writer: FormWriter, block: Block, scenarios: Scenarios, sure: Samples, means: Means) -> ExtensiveForm:
    form = ExtensiveForm(writer.builder, writer.context, block, scenarios)
    form.require(block.rows)
    if len(sure):
        ExtensiveForm(writer.builder, writer.context, block, Scenarios.equally_likely(sure)).require(block.rows)
    for statistic in block.statistics:
        if statistic.kind == "mean":
            means[statistic].append(form.mean(block.argument_of(statistic)))
        elif (term := form.define(statistic)) is not None:
            writer.define(statistic.variable, term, statistic.side)
    for entry in block.chances:
        form.impose(entry)
    return form


def _write_cuts(
    writer: FormWriter, block: Block, scenarios: Scenarios, sure: Samples, means: Means, groups: int
) -> RecourseOracle:
    assert block.cost is not None
    builder, groups, measures = writer.builder, min(groups, len(scenarios)), list[Tail | None]()
    outputs = [np.zeros(0, int)]

    def measured(measure: Tail | None) -> Linear:
        measures.append(measure)
        outputs.append(builder.variable_ids(groups, -np.inf if measure is None else 0.0))
        return Linear.variables(outputs[-1]).total()

    # Only the sums in which the model uses the means are known, so each mean's part is a variable of its own.
    parts = {one: int(builder.variable_ids(1)[0]) for one in block.statistics if one.kind == "mean"}
    mean = measured(None).leaf(0) if parts or not block.statistics else 0.0  # some output must show a lack of recourse
    for statistic, part in parts.items():
        means[statistic].append(variable(part))
    for weights, multiple in block.cost.uses:
        if (statistic := next(iter(weights))) in parts:
            writer.at_most_zero(total([(multiple, mean), *((-w, variable(parts[one])) for one, w in weights.items())]))
            continue
        threshold, rest = variable(int(builder.variable_ids(1)[0])), part_with(statistic.argument, block.chosen, False)
        excess = measured(Tail(multiple, row_of(difference(rest.expression(0), threshold)))).leaf(0)
        writer.define(statistic.variable, total([(1.0, threshold), (1 / statistic.risk, excess)]), 1)
    variables, samples = writer.context.model.variables, scenarios.samples
    subproblems = Subproblems.of(
        block.rows, block.equality, block.cost.value, block.variables, variables, samples.take(slice(256))
    )
    inputs: Ints = distinct(subproblems.rest.variables(), *(tail.rest.variables() for tail in measures if tail))
    every = Scenarios(
        Samples(samples.ids, np.vstack([samples.values, sure.values])),
        np.append(scenarios.weights, np.zeros(len(sure))),
    )
    oracle = RecourseOracle(subproblems, every, inputs, tuple(measures), groups, block.span, not block.is_listed)
    builder.by_oracle(OracleConstraint(inputs, np.concatenate(outputs), oracle))
    return oracle
