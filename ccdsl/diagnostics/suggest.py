"""Hints for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_NAME = 200  # comparing takes quadratic time


def did_you_mean(name: object, candidates: Iterable[object]) -> str:
    """A hint that names the candidate closest in spelling, or "" when none is close."""
    written = str(name)
    if len(written) > _LONGEST_NAME:
        return ""
    spellings = {text.casefold(): text for text in map(str, candidates) if text != written}
    closest = get_close_matches(written.casefold(), spellings, n=1, cutoff=0.65)
    return f"did you mean `{spellings[closest[0]]}`?" if closest else ""
