"""The methods by name, and the error for one that does not apply."""

from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.model import ChanceConstraint, MethodSpec
from ccdsl.reformulations.base import Arguments, Context, Method, NotApplicable, Reformulation, Tuning, cautious
from ccdsl.solving.auto import AUTO
from ccdsl.solving.methods import analytic
from ccdsl.solving.methods.convolution import CONVOLUTION
from ccdsl.solving.methods.cvar import CVAR
from ccdsl.solving.methods.exact import EXACT
from ccdsl.solving.methods.nominal import NOMINAL
from ccdsl.solving.methods.parameters import Parameter, read_arguments
from ccdsl.solving.methods.robust import ROBUST
from ccdsl.solving.methods.saa import SAA
from ccdsl.solving.methods.scenario import SCENARIO

_MOST_ENTRIES_TRIED = 30  # beyond this, a hint speaks of the offending entry alone

METHODS = {
    method.name: replace(method, parameters={**method.parameters, "tune": Parameter("false", ("true", "false"))})
    for method in (
        AUTO,
        EXACT,
        analytic.CHEBYSHEV,
        analytic.CHERNOFF,
        analytic.HOEFFDING,
        analytic.BERNSTEIN,
        analytic.RAY,
        analytic.OLSON_SWENSETH,
        analytic.SEPPALA,
        analytic.HILLIER,
        ROBUST,
        CONVOLUTION,
        SCENARIO,
        SAA,
        CVAR,
        NOMINAL,
    )
}


def method_named(spec: MethodSpec) -> Method:
    """The method, once its name and arguments are known to be right."""
    if spec.name not in METHODS:
        hint = did_you_mean(spec.name, METHODS) or f"the methods are {', '.join(METHODS)}"
        raise InputError(Diagnostic("unknown-method", f"there is no method `{spec.name}`", spec.span, hint))
    read_arguments(spec, METHODS[spec.name].parameters)
    return METHODS[spec.name]


def lower(constraint: ChanceConstraint, context: Context, spec: MethodSpec) -> list[Reformulation]:
    method = method_named(spec)
    if not len(constraint):
        return []
    arguments = read_arguments(spec, method.parameters)
    try:
        reformulations = method.lower(constraint, context, arguments)
    except NotApplicable as refusal:
        raise InputError(_explain(refusal, method, constraint, context)) from None
    if arguments["tune"] == "false":
        return reformulations
    turnable = (
        replace(own, turned=own.turned or partial(_turned, method, own, context, arguments)) for own in reformulations
    )
    return [replace(own, tuning=Tuning(scan=bool(own.tuning and own.tuning.scan))) for own in turnable]


def _turned(
    method: Method, reformulation: Reformulation, context: Context, arguments: Arguments, caution: Floats
) -> Reformulation:
    """For a method that has no better way: lower the statement again at other risks."""
    risk = cautious(reformulation.constraint.risk, caution)
    try:
        again = method.lower(replace(reformulation.constraint, risk=risk, level=1 - risk), context, arguments)
    except NotApplicable:
        return reformulation
    if len(again) > 1:
        return reformulation
    return replace(
        again[0], constraint=reformulation.constraint, turned=partial(_turned, method, again[0], context, arguments)
    )


def applicable_methods(constraint: ChanceConstraint, context: Context) -> list[str]:
    def applies(method: Method) -> bool:
        try:
            method.lower(constraint, context, method.defaults)
        except NotApplicable:
            return False
        return True

    return [name for name, method in METHODS.items() if name != AUTO.name and applies(method)]


def _explain(refusal: NotApplicable, method: Method, constraint: ChanceConstraint, context: Context) -> Diagnostic:
    tried, where = constraint, "here"
    if len(constraint) > _MOST_ENTRIES_TRIED:
        tried = constraint.take(np.zeros(1, int) if refusal.entries is None else refusal.entries[:1])
        where = f"to `{tried.entry_name(0)}`"
    others = [name for name in applicable_methods(tried, context) if name != method.name]
    offer = f"methods that apply {where}: {', '.join(others)}" if others else ""
    subject = "no method with a guarantee applies" if method.name == AUTO.name else f"`{method.name}` does not apply"
    return Diagnostic(
        "method-not-applicable",
        f"{subject} to `{constraint.name}`: {refusal.reason}",
        constraint.span,
        "; ".join(filter(None, [refusal.hint, offer])),
        "" if refusal.entries is None else constraint.index.bindings(int(refusal.entries[0])),
    )
