"""The guarantee, the order in which `auto` tries methods, and the methods that could be asked for."""

from collections.abc import Iterator

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.sample_size import SizeUndecided
from ccdsl.algorithms.tuning import Tuned
from ccdsl.model import ChanceConstraint, GuaranteeKind
from ccdsl.output.explanation.event import level_of
from ccdsl.output.explanation.steps import Item, Line
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.solving.auto import AUTO, RULES, treated_by
from ccdsl.solving.registry import METHODS
from ccdsl.solving.wording import method_names

_MEANINGS: dict[GuaranteeKind, str] = {
    "exact": "A point satisfies this deterministic equivalent if and only if the event holds with probability {level} "
    "or more.",
    "safe": "At every point that satisfies this approximation the event holds with probability {level} or more. It is "
    "conservative: other points may reach that level too, so a better answer may exist.",
    "statistical": "It is based on random samples. With high confidence, the event holds with probability {level} "
    "or more at the solution.",
    "none": "The method promises nothing in advance. Only the check of the answer can show a probability of {level}.",
}


def guarantee_lines(treatment: Treatment, position: int) -> Iterator[Line]:
    reformulation, guarantee = treatment.reformulation, treatment.reformulation.guarantee
    kind, entry = guarantee.kinds[position], reformulation.constraint.take(np.array([position]))
    meaning = _MEANINGS[kind].format(level=level_of(entry))
    if kind == "exact" and reformulation.allocation is not None and entry.rows_with_randomness().sum() > 1:
        meaning = (
            f"The event holds with probability {level_of(entry)} or more if and only if the point satisfies this form "
            "for some risk allocation. At any fixed allocation it is conservative."
        )
    yield f"`{kind}`. {meaning}"
    randomness = reformulation.context.model.randomness
    sources = randomness.by_source(randomness.underlying(entry.rows.randoms()))
    if kind in ("exact", "safe") and not all(source.distribution.is_fully_known for source, _, _ in sources):
        yield "The distribution is known only in part, so the probability meant is the least over the ambiguity set."
    if guarantee.needs_convexity and kind != "none":
        yield "This needs the whole problem to be convex, without integers. Otherwise there is no guarantee."
    if isinstance(treatment, Tuned):
        target = "a proved bound on the risk" if treatment.risk_bound else "the measured risk"
        yield f"The numbers above are a start: they are made more or less conservative until {target} fits."
    if isinstance(treatment, SizeUndecided):
        yield "The algorithm solves on reduced sets of these scenarios, and chooses their size."
    if guarantee.is_local:
        yield "The algorithm is local, so `optimal` needs a separate proof of a bound."
    yield "`ccdsl solve` checks its answer against the event as written, whatever the method."


def auto_lines(entry: ChanceConstraint, context: Context) -> Iterator[Line]:
    yield "`auto` takes the first line of its table that fits the constraint:"
    for rule in (rule for rule in RULES if np.all(rule.test(entry, context))):
        try:
            chosen = rule.main.treat(entry, context)[0]
        except NotApplicable as refusal:
            yield Item(f"{rule.structure}: no, because {refusal.reason}")
            continue
        yield Item(f"{rule.structure}: yes, so it uses {rule.main.label}")
        if initial := next((stage for stage in rule.initial if treated_by((stage,), chosen) != [chosen]), None):
            yield f"For an early answer, it first solves a conservative approximation: {initial.label}."
        if (alternative := treated_by(rule.alternatives, chosen)) != [chosen]:
            yield f"Unless the answer is proved optimal, it then tries {method_names(alternative)} for a better one."
        return


def method_lines(entry: ChanceConstraint, context: Context) -> Iterator[Line]:
    applying: dict[GuaranteeKind, list[str]] = {kind: [] for kind in _MEANINGS}
    refusing: dict[str, list[str]] = {}
    for name, method in METHODS.items():
        if name != AUTO.name:
            try:
                guarantee = method(entry, context)[0].reformulation.guarantee
                proviso = " (if the problem is convex)" * (guarantee.needs_convexity and guarantee.kinds[0] != "none")
                applying[guarantee.kinds[0]].append(f"`{name}`{proviso}")
            except NotApplicable as refusal:
                refusing.setdefault(refusal.reason, []).append(f"`{name}`")
    yield "These apply, with their default arguments. Choose one with `using` or `--method`:"
    yield from (Item(f"guarantee {kind}: {', '.join(names)}") for kind, names in applying.items() if names)
    yield from ["These do not:"] * bool(refusing)
    yield from (Item(f"{', '.join(names)}: {reason}") for reason, names in refusing.items())
