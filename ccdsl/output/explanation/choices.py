"""The guarantee, the order in which `auto` tries methods, and the methods that could be asked for."""

from collections.abc import Iterator, Sequence

import numpy as np

from ccdsl.model import ChanceConstraint, GuaranteeKind
from ccdsl.output.explanation.event import level_of
from ccdsl.output.explanation.steps import Item, Line
from ccdsl.reformulations import Context, NotApplicable, Reformulation
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.auto import AUTO, CANDIDATES, ON_BALLS, rival, safe_start
from ccdsl.solving.registry import METHODS

_MEANINGS: dict[GuaranteeKind, str] = {
    "exact": "A point satisfies this form if and only if the event holds with probability {level} or more.",
    "safe": "At every point that satisfies this form the event holds with probability {level} or more. Other points "
    "may reach that level too, so a better answer may exist.",
    "statistical": "It rests on random draws. With high confidence, the event holds with probability {level} or more "
    "at the solution.",
    "none": "The form alone does not promise a probability of {level}. Only the check of the answer can.",
}


def guarantee_lines(reformulation: Reformulation, entry: int, context: Context) -> Iterator[Line]:
    guarantee, own = reformulation.guarantees[entry], reformulation.constraint.take(np.array([entry]))
    meaning = _MEANINGS[guarantee].format(level=level_of(own))
    if guarantee == "exact" and reformulation.shares is not None and own.rows_with_randomness().sum() > 1:
        meaning = (
            f"The event holds with probability {level_of(own)} or more if and only if the point satisfies this form "
            "for some choice of the shares. At any fixed shares the rows are safe."
        )
    yield f"`{guarantee}`. {meaning}"
    randomness = context.model.randomness
    sources = randomness.by_source(randomness.underlying(own.rows.randoms()))
    if guarantee in ("exact", "safe") and not all(source.distribution.is_fully_known for source, _, _ in sources):
        yield "The law is known only in part, so the probability meant is the least over all the laws that fit."
    if reformulation.needs_convexity and guarantee != "none":
        yield "This needs the whole problem to be convex, without integers. Otherwise there is no guarantee."
    if reformulation.tuning:
        bound = "a proved bound on the risk" if reformulation.tuning.guarantee == "safe" else "the measured risk"
        yield f"The numbers above are a start: the search makes them more or less cautious until {bound} fits."
    if reformulation.sizes:
        yield "The search solves on reduced sets of these outcomes, and chooses their size."
    if reformulation.local:
        yield "The search is local, so `optimal` needs a separate proof of a bound."
    yield "`ccdsl solve` checks its answer against the event as written, whatever the method."


def _names(reformulations: Sequence[Reformulation]) -> str:
    return " and ".join(dict.fromkeys(f"`{own.method}`" + " (tuned)" * bool(own.tuning) for own in reformulations))


def auto_lines(entry: ChanceConstraint, context: Context) -> Iterator[Line]:
    yield "`auto` tries the methods that are truest to the probability first, and takes the first that applies:"
    for label, candidate in (ON_BALLS if wasserstein_entries(entry, context, {})[0] else CANDIDATES).items():
        try:
            chosen = candidate(entry, context)[0]
        except NotApplicable as refusal:
            yield Item(f"{label}: passed over, because {refusal.reason}")
            continue
        yield Item(f"{label}: taken")
        if (start := safe_start(chosen, context)) != [chosen]:
            yield f"Before that it solves by {_names(start)}, with any shares equal, to have a safe point in hand."
        if (other := rival(chosen, context)) != [chosen]:
            yield f"Unless the answer is proved optimal, it then tries {_names(other)}, which may do better."
        return


def method_lines(entry: ChanceConstraint, context: Context) -> Iterator[Line]:
    applying: dict[GuaranteeKind, list[str]] = {guarantee: [] for guarantee in _MEANINGS}
    refusing: dict[str, list[str]] = {}
    for name, method in METHODS.items():
        if name != AUTO.name:
            try:
                own = method.lower(entry, context, method.defaults)[0]
                proviso = " (if the problem is convex)" * (own.needs_convexity and own.guarantees[0] != "none")
                applying[own.guarantees[0]].append(f"`{name}`{proviso}")
            except NotApplicable as refusal:
                refusing.setdefault(refusal.reason, []).append(f"`{name}`")
    yield "These apply, with their default arguments. Choose one with `using` or `--method`:"
    yield from (Item(f"guarantee {guarantee}: {', '.join(names)}") for guarantee, names in applying.items() if names)
    yield from ["These do not:"] * bool(refusing)
    yield from (Item(f"{', '.join(names)}: {reason}") for reason, names in refusing.items())
