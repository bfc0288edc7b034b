"""Small pieces of the sentences that a search writes."""

from collections.abc import Sequence

from ccdsl.verify import Estimate

_MOST_NAMES = 12


def listed(names: Sequence[str]) -> str:
    """ "a, b and c"; a long list is cut short."""
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def probability_note(found: Estimate, maximise: bool) -> str:
    """On an objective that is the probability of an event, or under `minimize` that of its failure."""
    limits = ""
    if found.is_known and found.least < found.most:
        ends = (
            [_complement(found.most), _complement(found.least)]
            if maximise
            else [f"{found.least:.6g}", f"{found.most:.6g}"]
        )
        limits = f", between {ends[0]} and {ends[1]}"
    return f"The objective is a probability. Check: {found.checked_by}{limits}."


def _complement(risk: float) -> str:
    return f"1 - {risk:.3g}" if 0 < risk < 1e-5 else f"{1 - risk:.6g}"
