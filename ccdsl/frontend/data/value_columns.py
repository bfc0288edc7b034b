"""Tells columns of values from columns of labels, since only values show which decimal mark a table uses."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ccdsl.frontend.data.numbers import is_number, is_text

_SAMPLED_CELLS = 200
_PERIOD = re.compile(r"(?:0?[1-9]|[1-4][0-9]|5[0-3])\.(?:19|20)[0-9]{2}|(?:19|20)[0-9]{2}\.(?:[0-4]?[0-9]|5[0-3])")
_PADDED = re.compile(r"0[0-9]+\.[0-9]*")
_DOTTED = re.compile(r"[0-9]+(?:\.[0-9]*)*")
_LABEL_TITLE = re.compile(
    r"(?i)(?:.*[\W_])?(?:id|no|nr|code|sku|key|version|release|section|chapter|step|task|wbs|item|pos|position"
    r"|account|konto|artikel|kapitel|date|datum|month|monat|week|woche|kw|period|periode)\.?"
)


def looks_like_thousands(cells: Sequence[str]) -> bool:
    """Whether three-digit integers occur among numbers with a point, which suggests that it separates thousands."""
    sample = [cell.strip() for cell in cells[:_SAMPLED_CELLS]]
    return any("." in cell for cell in sample) and any(len(cell) == 3 and cell.isdecimal() for cell in sample)


def looks_like_values(title: str, cells: Sequence[str], is_leading: bool) -> bool:
    """Whether a column holds numbers, not text or labels such as `01.2025` or `1.1`.

    A leading column is one that has no values to its left.
    """
    filled = [cell.strip() for cell in cells[:_SAMPLED_CELLS] if is_number(cell) or is_text(cell)]
    if not filled or 2 * sum(map(is_number, filled)) <= len(filled):
        return False
    if not all(map(_DOTTED.fullmatch, filled)):
        return True
    if all(map(_PERIOD.fullmatch, filled)) or any(map(_PADDED.fullmatch, filled)) or _LABEL_TITLE.fullmatch(title):
        return False
    parts = [[int(part or 0) for part in cell.split(".")] for cell in filled]
    if any(len(sections) > 2 for sections in parts) and not all(map(is_number, filled)):
        return False
    is_outline = parts[0][0] > 0 and all(first <= second for first, second in pairwise(parts))
    return not (is_leading and is_outline)
