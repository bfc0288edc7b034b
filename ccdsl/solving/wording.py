"""Small pieces of the sentences that a solve writes."""

from collections.abc import Iterable, Sequence

from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.tuning import Tuned
from ccdsl.model import Model
from ccdsl.reformulations.statistics.base import StatisticForm
from ccdsl.verify import Estimate

INFEASIBLE = "The constraints cannot all hold together."  # until the cause is known
_MOST_NAMES = 12


def listed(items: Iterable[str]) -> str:
    """As "a, b and c", without repeats. A long list is cut short."""
    names = list(dict.fromkeys(items))
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def method_names(treatments: Sequence[Treatment]) -> str:
    return listed(f"`{part.reformulation.method}`" + " (tuned)" * isinstance(part, Tuned) for part in treatments)


def caveats(model: Model) -> list[str]:
    sources = (source for source in model.randomness.sources if source.distribution.caveat)
    return list(dict.fromkeys(f"`{source.name}`: {source.distribution.caveat}" for source in sources))


def probability_note(estimate: Estimate, maximise: bool) -> str:
    """On an objective that is the probability of an event, or under `minimize` that of its failure."""
    least, most = estimate.least, estimate.most
    low, high = (_complement(most), _complement(least)) if maximise else (f"{least:.6g}", f"{most:.6g}")
    limits = f", between {low} and {high}" * bool(estimate.is_known and least < most)
    return f"The objective is a probability. Check: {estimate.checked_by}{limits}."


def _complement(risk: float) -> str:
    return f"1 - {risk:.3g}" if 0 < risk < 1e-5 else f"{1 - risk:.6g}"


def form_notes(forms: Sequence[StatisticForm]) -> list[str]:
    """How the statistics were written for the solver, where that was not exactly."""
    notes = []
    for fidelity, how in (("sampled", "averaged over {:,} samples"), ("safe", "replaced by a conservative form")):
        if chosen := [form for form in forms if form.fidelity == fidelity]:
            names = dict.fromkeys(f"`{' '.join(one.span.text.split())}`" for form in chosen for one in form.statistics)
            how = how.format(min(form.samples for form in chosen))
            notes.append(f"For the search, {listed(names)} {'was' if len(names) == 1 else 'were'} {how}.")
    return notes
