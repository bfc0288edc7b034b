"""The steps for a statistic: what it is, the side that hurts, its form, and what that guarantees."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ccdsl.model import GuaranteeKind, Model, Statistic, StatisticKind
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.statistics import has_recourse, written_out
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.algebra import ExpressionWriter, shortened
from ccdsl.output.explanation.derivations import formula_lines
from ccdsl.output.explanation.event import distribution_sentence, inequality_lines
from ccdsl.output.explanation.notation import EQUALS, percent
from ccdsl.output.explanation.programs import program_lines
from ccdsl.output.explanation.steps import Item, Line, Quotation, Section, Step
from ccdsl.program import Builder
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.statistics.choice import write_form
from ccdsl.reformulations.statistics.writer import FormWriter
from ccdsl.solving.statistic_plans import PlannedStatistic

_MOST_SECOND_STAGE = 6
_DEFINITIONS: dict[StatisticKind, str] = {
    "mean": "It is the mean of g over all outcomes.",
    "variance": "It is the variance of g: the mean of its squared distance from its own mean.",
    "stdev": "It is the standard deviation of g: the root of its mean squared distance from its own mean.",
    "quantile": "It is the quantile, or value at risk, of g: the least number that g stays at or under with "
    "probability {level}.",
    "cvar": "It is the conditional value at risk of g: its mean over the {risk} of outcomes in which it is highest.",
    "probability": "It is the probability of an event, as a number that depends on the decisions.",
}
_SIDES = {
    1: "A higher value can only hurt the model. So a variable may stand for it that is kept at or above it: nothing is "
    "gained by leaving that too high.",
    -1: "A lower value can only hurt the model. So a variable may stand for it that is kept at or below it: nothing is "
    "gained by leaving that too low.",
    0: "Either a higher or a lower value may hurt the model. So the variable that stands for it must equal it, which "
    "is convex only if it is linear in the decisions.",
}
_MEANINGS: dict[GuaranteeKind, str] = {
    "exact": "The form admits the same decisions as the statistic itself, with the same objective.",
    "safe": "The form errs only to the side that hurts. It is conservative, so a better answer may exist.",
    "none": "The form only estimates the statistic, and promises nothing in advance.",
}


def statistic_sections(problem: Problem, plans: Sequence[PlannedStatistic]) -> list[Section]:
    """One for the first of the entries of each call that are treated alike."""
    groups: dict[object, list[PlannedStatistic]] = {}
    for plan in plans:
        groups.setdefault((plan.statistic.span.start, plan.form.method, plan.guarantee), []).append(plan)
    return [_section(problem, first, len(others)) for first, *others in groups.values()]


def _section(problem: Problem, plan: PlannedStatistic, others: int) -> Section:
    model, form = problem.training, plan.form
    statistic = next(one for one in model.statistics if one.variable == plan.statistic.variable)
    writer = ExpressionWriter(model, problem.context.width)
    formulas = [line for derivation in form.derivations for line in formula_lines(derivation, writer)]
    steps = [
        Step("The statistic", tuple(_definition_lines(statistic, writer))),
        Step("The side that hurts", tuple(_side_lines(statistic, model))),
        Step("The second stage", tuple(_second_stage_lines(writer) if has_recourse(model, statistic) else ())),
        Step(
            "The form", (*formulas, *(f"The chance constraint `{name}` has its own section." for name in plan.chances))
        ),
        Step("With the data substituted", tuple(_constraint_lines(problem, plan, writer))),
        Step("The guarantee", tuple(_guarantee_lines(plan))),
        Step("The other entries", (f"{others:,} more take the same steps with their own data.",) * bool(others)),
    ]
    shown = tuple(step for step in steps if step.lines)
    return Section(statistic.name, statistic.name, (), form.method, plan.guarantee, shown, "statistics")


def _definition_lines(statistic: Statistic, writer: ExpressionWriter) -> Iterator[Line]:
    randomness = writer.model.randomness
    yield Quotation(" ".join(statistic.span.text.split()))
    yield _DEFINITIONS[statistic.kind].format(level=percent(statistic.level), risk=percent(statistic.risk))
    if statistic.event is not None:
        yield from inequality_lines(replace(statistic.event, rows=statistic.argument), writer)
    else:
        yield "With the data substituted and like terms collected:"
        argument = written_out(randomness, statistic.argument.expression(0))
        yield notation.formula("g") + EQUALS + writer.expression(argument)
    if len(statistic.argument.randoms()):
        yield distribution_sentence(statistic.argument.randoms(), randomness)


def _side_lines(statistic: Statistic, model: Model) -> Iterator[Line]:
    yield _SIDES[statistic.side]
    if not can_be_sampled(model.randomness, statistic.argument.randoms()):
        worst = {1: "its greatest", -1: "its least", 0: "its one"}[statistic.side]
        yield f"The distribution is known only in part, so the value meant is {worst} over the ambiguity set."


def _second_stage_lines(writer: ExpressionWriter) -> Iterator[Line]:
    model = writer.model
    counts = Counter({one.name: int(model.variables.recourse[one.ids].sum()) for one in model.variables.statements})
    names = ", ".join(f"{count:,} of " * (count > 1) + f"`{name}`" for name, count in (+counts).items())
    yield f"The recourse variables ({names}) are chosen once the outcome is known, within their bounds."
    yield from ["In every outcome they must satisfy these constraints:"] * bool(model.second_stage)
    head, left_out, tail = shortened(model.second_stage, _MOST_SECOND_STAGE)
    for constraint in (*head, *tail):
        if count := len(constraint.rows):
            words = f"`{constraint.inequality_name(0)}`" + f", the first of {count:,}" * (count > 1)
            yield Item(words, writer.row(constraint.rows.expression(0), constraint.equality[0]))
    yield from [f"... and {left_out:,} more"] * bool(left_out)


def _constraint_lines(problem: Problem, plan: PlannedStatistic, writer: ExpressionWriter) -> Iterator[Line]:
    """Read back from what the form writes. The statistics of a second stage have no constraints of their own."""
    if plan.chances or has_recourse(problem.context.model, plan.statistic):
        return

    def write(builder: Builder) -> None:
        write_form(FormWriter(problem.context, problem.sampling, builder), plan.statistic)

    yield from program_lines(write, writer)


def _guarantee_lines(plan: PlannedStatistic) -> Iterator[Line]:
    meaning = "It is that of the chance constraint's method." if plan.chances else _MEANINGS[plan.guarantee]
    yield f"`{plan.guarantee}`. {meaning}"
    if plan.form.fidelity == "sampled":
        yield (
            f"It rests on {plan.form.samples:,} samples, so the answer is never called `optimal`. A limit on it is "
            "tightened until the check confirms it, and an objective gets an interval and a statistical bound."
        )
    yield "`ccdsl solve` computes the statistic again at its answer, by code of its own, whatever the form."


def plain_mean_section(name: str, text: str) -> Section:
    """For a statement whose only statistics are means that needed no form."""
    reason = (
        "The mean of a sum is the sum of the means, and that of independent factors is their product. So each random "
        "variable was replaced by its mean as the model was read, and the statement is deterministic."
    )
    steps = (Step("The statistic", (Quotation(" ".join(text.split())), reason)),)
    return Section(name, name, (), "plain mean", "exact", steps, "statistics")
