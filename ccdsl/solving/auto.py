"""`auto` as one table: from the structure of a chance constraint to the methods that are tried, in order.

docs/auto.md shows this table, and a test keeps the two the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ccdsl.algorithms.decomposition import Decomposed
from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.scenario_search.algorithm import SearchedScenarios
from ccdsl.algorithms.tuning import tuned
from ccdsl.arrays import Bools
from ccdsl.model import ChanceConstraint
from ccdsl.model.logic import logical_entries
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.copula_rectangle import copula_entries
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.joint.normal_integral import MOST_INEQUALITIES
from ccdsl.reformulations.joint.normal_to_log_concave import rectangle_entries
from ccdsl.reformulations.parametric.event import parametric_entries
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import finite_entries, is_separable
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.analytic import CHEBYSHEV, CHERNOFF, CONVOLUTION
from ccdsl.solving.methods.base import Method, Test, Treat, by_structure, on_a_branch, otherwise
from ccdsl.solving.methods.calibrated import MANY_VARIABLES, calibrated_factors, has_many_variables, normal_side_entries
from ccdsl.solving.methods.exact import (
    EXACT,
    cvar_at_fixed_scales,
    has_discrete_parts,
    has_independent_parts,
    on_mildest_scenarios,
)
from ccdsl.solving.methods.finite import (
    FEW_OUTCOMES,
    for_each_entry,
    for_finite_entries,
    has_few_outcomes,
    has_many_joint_sides,
    is_searched,
    is_worth_decomposing,
)
from ccdsl.solving.methods.parametric import before_long_frontiers
from ccdsl.solving.methods.sampling import CVAR, SAA, SCENARIO

_TOO_MANY = "its distribution has too many outcomes to start with the exact form"
_DEPENDENT = "its inequalities depend on one another"


@dataclass(frozen=True)
class Stage:
    label: str
    treat: Treat

    def only_if(self, words: str, test: Test) -> "Stage":
        return Stage(f"{self.label} {words}", partial(_tested, test, self.treat))


@dataclass(frozen=True)
class Rule:
    """One line of the table. Of several initial or alternative stages, the first that applies is run."""

    structure: str
    test: Test
    main: Stage  # if it refuses an entry, the next rule is tried
    initial: tuple[Stage, ...] = ()  # conservative, so that there is an answer early
    alternatives: tuple[Stage, ...] = ()  # unless the answer is proved optimal


@dataclass(frozen=True, eq=False)
class Choice:
    """How some entries of a constraint are treated, and by which rule if `auto` chose."""

    treatment: Treatment
    rule: Rule | None = None


def _refuse(is_refused: Bools, reason: str) -> None:
    if is_refused.any():
        raise NotApplicable(reason, np.flatnonzero(is_refused))


def _tested(test: Test, treat: Treat, constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    _refuse(~np.broadcast_to(test(constraint, context), len(constraint)), "")
    return treat(constraint, context)


def _using(method: Method, **arguments: Any) -> Stage:
    written = ", ".join(f"{name} = {value}" for name, value in arguments.items())
    return Stage(f"`{method.name}({written})`" if written else f"`{method.name}`", partial(method, **arguments))


def _tuned(method: Method) -> Stage:
    return Stage(f"`{method.name}`, tuned", lambda *given: list(map(tuned, method(*given, split="optimal"))))


def _is_joint(constraint: ChanceConstraint) -> Bools:
    return np.bincount(constraint.owner[constraint.rows_with_randomness()], minlength=len(constraint)) > 1


def _has_risk_to_allocate(constraint: ChanceConstraint, context: Context) -> bool:
    return bool(np.any(_is_joint(constraint) & (constraint.risk > 0)))


def _is_discrete(constraint: ChanceConstraint, context: Context) -> bool:
    sources = context.model.randomness.by_source(constraint.rows.randoms())
    return all(source.distribution.has_atoms for source, _, _ in sources)


def _any(constraint: ChanceConstraint, context: Context) -> Bools:
    return ~wasserstein_entries(constraint, context)


def _exact_without_loss(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    is_large = finite_entries(constraint, context)
    for place in np.flatnonzero(is_large).tolist():
        entry = constraint.take(np.array([place]))
        is_large[place] = not (has_few_outcomes(entry, context) or is_separable(entry, context))
    _refuse(is_large, _TOO_MANY)
    treatments = EXACT(constraint, context)
    parts = [treatment.reformulation for treatment in treatments]
    inexact = [part.constraint.entries[np.not_equal(part.guarantee.kinds, "exact")] for part in parts]
    is_lossy = np.isin(constraint.entries, np.concatenate(inexact))
    _refuse(is_lossy & logical_entries(constraint), "the comparisons of its disjunction have no joint closed form")
    _refuse(is_lossy, _DEPENDENT if _is_joint(constraint)[is_lossy].any() else "`exact` would be conservative")
    return treatments


def _convolution_without_loss(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    inequalities = AffineInequalities.of(constraint, context)
    groups = independent_groups(inequalities.take(np.flatnonzero(inequalities.term_counts)), None)
    _refuse(np.isin(np.arange(len(constraint)), groups.entry[~groups.lossless]), _DEPENDENT)
    _refuse(finite_entries(constraint, context), _TOO_MANY)
    return CONVOLUTION(constraint, context)


_EQUIVALENT = Stage("`exact`", _exact_without_loss)
_CONSERVATIVE = (_using(EXACT, split="equal"), _using(CHEBYSHEV, split="equal"))
_CALIBRATED = Stage("`saa`, by safety factors", calibrated_factors)

RULES = (
    Rule(
        "A Wasserstein ambiguity set that has an exact form",
        wasserstein_entries,
        initial=(Stage("`cvar` at fixed scales", on_a_branch("cvar", lambda *given: [cvar_at_fixed_scales(*given)])),),
        main=_using(EXACT),
    ),
    Rule("Any other Wasserstein ambiguity set", wasserstein_entries, main=_using(CVAR)),
    Rule(
        "`or` or `count` over independent discrete parts", has_discrete_parts, initial=_CONSERVATIVE, main=_using(EXACT)
    ),
    Rule(
        "A finite distribution, with many copies of linear recourse whose coefficients are fixed",
        for_finite_entries(is_worth_decomposing),
        main=Stage("`exact`, by decomposition", partial(for_each_entry, Decomposed.of)),
    ),
    Rule(
        f"A finite distribution of right-hand sides, with over {FEW_OUTCOMES} outcomes",
        for_finite_entries(has_many_joint_sides),
        initial=(Stage("`exact` on the mildest scenarios", partial(for_each_entry, on_mildest_scenarios)),),
        main=_using(EXACT),
    ),
    Rule(
        f"A finite distribution, with at most {FEW_OUTCOMES} outcomes or in one sum",
        finite_entries,
        main=_EQUIVALENT,
        alternatives=(_using(SAA).only_if("without recourse", lambda *given: not has_recourse(*given)),),
    ),
    Rule(
        "A larger one, in a linear model whose variables are all integer or all continuous",
        is_searched,
        main=Stage("`exact`, by local search", partial(for_each_entry, SearchedScenarios.of)),
        alternatives=(_using(EXACT),),
    ),
    Rule(
        "`or` or `count` over independent continuous parts",
        has_independent_parts,
        initial=_CONSERVATIVE,
        main=_EQUIVALENT,
    ),
    Rule(
        "A distribution whose shape depends on the decisions, with many plans to choose from",
        lambda constraint, context: parametric_entries(constraint, context) & ~logical_entries(constraint),
        main=Stage("`exact`, searched locally", before_long_frontiers),
        alternatives=(_EQUIVALENT,),
    ),
    Rule(
        "Dependent normal right-hand sides, with integer variables",
        lambda constraint, context: rectangle_entries(constraint, context) & context.model.variables.integer.any(),
        initial=(_CALIBRATED, *_CONSERVATIVE),
        main=_EQUIVALENT,
    ),
    Rule("Dependent normal right-hand sides", rectangle_entries, initial=_CONSERVATIVE, main=_EQUIVALENT),
    Rule("Inequalities that each hold one entry of a copula", copula_entries, initial=_CONSERVATIVE, main=_EQUIVALENT),
    Rule("Independent inequalities, each with a deterministic equivalent", _any, main=_EQUIVALENT),
    Rule(
        "Independent inequalities, each a sum of independent terms",
        _any,
        initial=_CONSERVATIVE,
        main=Stage("`convolution`", _convolution_without_loss),
        alternatives=(_using(SAA).only_if("if all terms are discrete", _is_discrete),),
    ),
    Rule(
        f"More than {MOST_INEQUALITIES} dependent normal right-hand sides",
        normal_side_entries,
        initial=_CONSERVATIVE,
        main=_CALIBRATED,
    ),
    Rule(
        f"Linear inequalities in continuous random variables, with over {MANY_VARIABLES} decisions",
        has_many_variables,
        initial=_CONSERVATIVE,
        main=_CALIBRATED,
        alternatives=(_using(SAA),),
    ),
    Rule(
        "Any other distribution that can be sampled, or `samples`",
        _any,
        initial=_CONSERVATIVE,
        main=_using(SAA),
        alternatives=(_using(EXACT).only_if("if it is finite", finite_entries), _tuned(EXACT), _tuned(CONVOLUTION)),
    ),
    Rule(
        "Any other inequalities, each with a deterministic equivalent",
        _any,
        main=_using(EXACT),
        alternatives=(_tuned(EXACT).only_if("if it is joint", _has_risk_to_allocate),),
    ),
    Rule("Bounded moment generating functions", _any, main=_using(CHERNOFF), alternatives=(_using(CHEBYSHEV),)),
    Rule("Known means and bounded variances", _any, main=_using(CHEBYSHEV)),
    Rule("Too few samples for `saa`", _any, initial=_CONSERVATIVE, main=_using(CVAR)),
)

# If the main stage is unbounded and proves nothing, the sharpest conservative approximation may prove it.
FOR_UNBOUNDEDNESS = (_using(CHERNOFF, split="equal"),)


def choose(constraint: ChanceConstraint, context: Context) -> list[Choice]:
    """Each entry goes by the first rule that it fits, or else to the method whose refusal says most."""
    choices, waiting = list[Choice](), np.arange(len(constraint))
    for rule in RULES:
        tried = waiting
        while len(tried):
            try:
                treatments = _tested(rule.test, rule.main.treat, constraint.take(tried), context)
            except NotApplicable as refusal:
                tried = tried[:0] if refusal.entries is None else np.delete(tried, refusal.entries)
                continue
            choices += [Choice(treatment, rule) for treatment in treatments]
            waiting, tried = np.setdiff1d(waiting, tried), tried[:0]
    is_left = np.isin(np.arange(len(constraint)), waiting)
    last_resorts = (wasserstein_entries, CVAR), (lambda part, _: part.risk == 0, EXACT), (otherwise, SCENARIO)
    rest = by_structure(constraint, context, (lambda *_: ~is_left, lambda *_: []), *last_resorts)
    return [*choices, *map(Choice, rest)]


def treated_by(stages: tuple[Stage, ...], treatment: Treatment) -> list[Treatment]:
    """The treatment's entries by the first stage that takes them all; if none does, the treatment itself."""
    for stage in stages:
        try:
            return stage.treat(treatment.reformulation.constraint, treatment.reformulation.context)
        except NotApplicable:
            continue
    return [treatment]


def why_not_exact(choices: Sequence[Choice]) -> list[str]:
    """Why `auto` passed over the deterministic equivalent, for the first few entries where it did."""
    chosen, reasons = [choice.treatment.reformulation for choice in choices if choice.rule], []
    for reformulation in [part for part in chosen if part.method != EXACT.name][:3]:
        try:
            _exact_without_loss(reformulation.constraint, reformulation.context)
        except NotApplicable as refusal:
            reasons.append(refusal.reason)
    return reasons


AUTO = Method("auto", lambda *given: [choice.treatment for choice in choose(*given[:2])], wants_statistical_bound=True)
