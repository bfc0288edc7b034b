"""Which form each statistic of a model takes."""

from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model import Statistic
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.statistics import has_recourse
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.statistics.base import Fidelity, Sampling, StatisticForm
from ccdsl.reformulations.statistics.loss_function import with_merged_oracles
from ccdsl.reformulations.statistics.means import mean_of
from ccdsl.reformulations.statistics.probability_terms import probability_of
from ccdsl.reformulations.statistics.spreads_and_tails import cvar_of, quantile_of, spread_of
from ccdsl.reformulations.statistics.terms import Term
from ccdsl.reformulations.statistics.worst_case import worst_case_of
from ccdsl.reformulations.statistics.writer import FormWriter, Step
from ccdsl.reformulations.two_stage.choice import write_second_stage

_LEAST_FAITHFUL_FIRST: tuple[Fidelity, ...] = ("sampled", "safe", "exact")
_MOST_DOUBLE_INTEGRALS = 4
_AS_CHANCE = Step(
    "chance constraint",
    Derivation("A quantile is the least t with this property, so it is a chance constraint on t.", "P(g <= t) >= p"),
)


def write_statistics(context: Context, sampling: Sampling) -> tuple[Program, tuple[StatisticForm, ...]]:
    """Over the model's variables and then its own."""
    model = context.model
    for dimensions in (1,) if sampling.samples else (2, 1):
        writer = FormWriter(context, sampling, Builder(context.width), most_dimensions=dimensions)
        forms = [write_form(writer, one) for one in model.statistics if not has_recourse(model, one)]
        # Double integrals are slow, and worth it only if they make the whole model exact.
        is_exact = all(form.fidelity != "sampled" for form in forms)
        if writer.double_integrals <= _MOST_DOUBLE_INTEGRALS * is_exact:
            break
    forms += write_second_stage(writer)
    return with_merged_oracles(writer.builder.build()), tuple(forms)


def write_form(writer: FormWriter, statistic: Statistic) -> StatisticForm:
    """For a statistic without free recourse variables."""
    writer.steps, writer.purpose = {}, f"statistic {statistic.variable}"
    try:
        term = _stand_in(writer, statistic)
    except NotApplicable as refusal:
        message = f"`{statistic.name}` is not supported: {refusal.reason}"
        raise InputError(Diagnostic("unsupported-statistic", message, statistic.span, refusal.hint)) from None
    if term is None:
        writer.took(_AS_CHANCE)
    else:
        writer.define(statistic.variable, term, statistic.side)
    steps = list(writer.steps.values())
    steps = [step for step in steps if step.method != "moments"] or steps
    fidelities = {"exact", *(step.fidelity for step in steps)}
    fidelity = next(one for one in _LEAST_FAITHFUL_FIRST if one in fidelities)
    methods, samples = " and ".join(step.method for step in steps), max((step.samples for step in steps), default=0)
    return StatisticForm(
        (statistic,), methods or "closed form", fidelity, tuple(step.derivation for step in steps), samples
    )


def _stand_in(writer: FormWriter, statistic: Statistic) -> Term | None:
    if not can_be_sampled(writer.randomness, statistic.argument.randoms()):
        return worst_case_of(writer, statistic)
    match statistic.kind:
        case "mean":
            return mean_of(writer, statistic.argument.expression(0), statistic.side)
        case "variance" | "stdev":
            return spread_of(writer, statistic)
        case "quantile":
            return quantile_of(writer, statistic)
        case "cvar":
            return cvar_of(writer, statistic)
    return probability_of(writer, statistic)
