"""Small pieces of the sentences that a solve writes."""

from collections.abc import Sequence

from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.tuning import Tuned
from ccdsl.model import Model
from ccdsl.verify import Estimate

INFEASIBLE = "The constraints cannot all hold together."  # until the cause is known
_MOST_NAMES = 12


def listed(names: Sequence[str]) -> str:
    """ "a, b and c"; a long list is cut short."""
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def method_names(treatments: Sequence[Treatment]) -> str:
    return listed(
        list(
            dict.fromkeys(
                f"`{part.reformulation.method}`" + " (tuned)" * isinstance(part, Tuned) for part in treatments
            )
        )
    )


def caveats(model: Model) -> list[str]:
    sources = (source for source in model.randomness.sources if source.distribution.caveat)
    return list(dict.fromkeys(f"`{source.name}`: {source.distribution.caveat}" for source in sources))


def probability_note(estimate: Estimate, maximise: bool) -> str:
    """On an objective that is the probability of an event, or under `minimize` that of its failure."""
    limits = ""
    if estimate.is_known and estimate.least < estimate.most:
        ends = (
            [_complement(estimate.most), _complement(estimate.least)]
            if maximise
            else [f"{estimate.least:.6g}", f"{estimate.most:.6g}"]
        )
        limits = f", between {ends[0]} and {ends[1]}"
    return f"The objective is a probability. Check: {estimate.checked_by}{limits}."


def _complement(risk: float) -> str:
    return f"1 - {risk:.3g}" if 0 < risk < 1e-5 else f"{1 - risk:.6g}"
