"""The methods by name, their application to a model's constraints, and the error for one that does not apply."""

from dataclasses import replace

import numpy as np

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.tuning import AtRisks, tuned
from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.model import ChanceConstraint, MethodSpec
from ccdsl.model.two_stage import is_coupled
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.sampled.chance_to_nominal import nominal_reformulation
from ccdsl.reformulations.two_stage.choice import written_with_second_stage
from ccdsl.solving.auto import AUTO, Choice, choose
from ccdsl.solving.methods.analytic import ANALYTIC_METHODS
from ccdsl.solving.methods.base import Arguments, Method, Parameter, read_arguments
from ccdsl.solving.methods.exact import EXACT
from ccdsl.solving.methods.sampling import CVAR, SAA, SCENARIO

_MOST_ENTRIES_TRIED = 30  # beyond this, a hint speaks of the offending entry alone
_LOSSLESS = {("split", "optimal"), ("combine", "product"), ("tune", "false")}
_NOMINAL = Method("nominal", lambda constraint, context, _: [Fixed(nominal_reformulation(constraint, context))])


def tunable(method: Method) -> Method:
    """Every method takes `tune`."""
    return replace(method, parameters={**method.parameters, "tune": Parameter("false", ("true", "false"))})


METHODS = {method.name: tunable(method) for method in (AUTO, EXACT, *ANALYTIC_METHODS, SCENARIO, SAA, CVAR, _NOMINAL)}


def method_named(spec: MethodSpec) -> Method:
    """The method, once its name and arguments are known to be right."""
    if spec.name not in METHODS:
        hint = did_you_mean(spec.name, METHODS) or f"the methods are {', '.join(METHODS)}"
        raise InputError(Diagnostic("unknown-method", f"there is no method `{spec.name}`", spec.span, hint))
    read_arguments(spec, METHODS[spec.name].parameters)
    return METHODS[spec.name]


def methods_to_compare() -> list[str]:
    """Every method, as it would be written after `using`."""
    return [f"{name}({one})" if one else name for name, method in METHODS.items() for one in method.variants or [""]]


def seeks_optimum(problem: Problem) -> bool:
    """False if an approximation is named: whoever does that wants its answer, and at once."""
    specs = map(problem.method_for, problem.written.chances)
    return all(spec.name in (AUTO.name, EXACT.name) and set(spec.arguments.items()) <= _LOSSLESS for spec in specs)


def choices_for(problem: Problem) -> list[Choice]:
    chances = problem.context.model.chances
    return [choice for one in chances for choice in apply_method(one, problem.context, problem.method_for(one))]


def treatments_for(problem: Problem) -> list[Treatment]:
    return [choice.treatment for choice in choices_for(problem)]


def apply_method(constraint: ChanceConstraint, context: Context, spec: MethodSpec) -> list[Choice]:
    method = method_named(spec)
    if not len(constraint):
        return []
    arguments = read_arguments(spec, method.parameters)
    try:
        if is_coupled(context.model, constraint):
            return [Choice(_in_second_stage(constraint, context, spec))]
        if spec.name == AUTO.name:
            choices = choose(constraint, context)
        else:
            choices = list(map(Choice, method.treat(constraint, context, arguments)))
    except NotApplicable as refusal:
        raise InputError(_diagnostic(refusal, method, constraint, context)) from None
    if arguments["tune"] == "false":
        return choices
    return [Choice(tuned(_with_risks_to_set(one.treatment, method, arguments)), one.rule) for one in choices]


def _in_second_stage(constraint: ChanceConstraint, context: Context, spec: MethodSpec) -> Treatment:
    if spec.name not in (AUTO.name, EXACT.name):
        raise NotApplicable("its recourse variables are used elsewhere too, so it is part of the extensive form")
    return Fixed(written_with_second_stage(constraint, context))


def _with_risks_to_set(treatment: Treatment, method: Method, arguments: Arguments) -> Treatment:
    """A treatment that has no risk to set is made again, for the constraint at other risks."""
    constraint, context = treatment.reformulation.constraint, treatment.reformulation.context

    def at(risks: Floats) -> Treatment:
        try:
            again = method.treat(replace(constraint, risk=risks, level=1 - risks), context, arguments)
        except NotApplicable:
            return treatment
        return again[0] if len(again) == 1 else treatment

    has_risk = treatment.with_conservatism(np.ones(len(constraint))) is not treatment
    return treatment if has_risk else AtRisks(treatment, constraint.risk, at)


def why_not_applicable(problem: Problem) -> str:
    """Empty if the methods apply. Unlike the error of a solve, it does not try all the others for a hint."""
    chances = problem.context.model.chances
    for constraint in filter(len, chances):
        method = method_named(spec := problem.method_for(constraint))
        try:
            if is_coupled(problem.context.model, constraint):
                _in_second_stage(constraint, problem.context, spec)
                continue
            method.treat(constraint, problem.context, read_arguments(spec, method.parameters))
        except NotApplicable as refusal:
            return refusal.reason if len(chances) == 1 else f"in `{constraint.name}`, {refusal.reason}"
    return ""


def _applies(name: str, constraint: ChanceConstraint, context: Context) -> bool:
    if is_coupled(context.model, constraint):
        return name == EXACT.name
    try:
        return bool(METHODS[name](constraint, context))
    except NotApplicable:
        return False


def _diagnostic(refusal: NotApplicable, method: Method, constraint: ChanceConstraint, context: Context) -> Diagnostic:
    tried, where = constraint, "here"
    if len(constraint) > _MOST_ENTRIES_TRIED:
        tried = constraint.take(np.zeros(1, int) if refusal.entries is None else refusal.entries[:1])
        where = f"to `{tried.entry_name(0)}`"
    others = [name for name in METHODS if name not in (AUTO.name, method.name) and _applies(name, tried, context)]
    offer = f"methods that apply {where}: {', '.join(others)}" if others else ""
    subject = "no method with a guarantee applies" if method.name == AUTO.name else f"`{method.name}` does not apply"
    return Diagnostic(
        "method-not-applicable",
        f"{subject} to `{constraint.name}`: {refusal.reason}",
        constraint.span,
        "; ".join(filter(None, [refusal.hint, offer])),
        "" if refusal.entries is None else constraint.index.bindings(int(refusal.entries[0])),
    )
