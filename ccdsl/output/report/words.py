"""Wording that all reports share."""

import unicodedata
from collections.abc import Sequence

GUARANTEES = {
    "exact": "the reformulation is a deterministic equivalent",
    "safe": "a conservative inner approximation, so a better answer may exist",
    "statistical": "it is based on random samples, and holds with high confidence",
    "none": "the method promises nothing in advance, so only the check counts",
}


def subscripted(name: str, labels: Sequence[int | str]) -> str:
    return f"{name}[{', '.join(map(str, labels))}]" if labels else name


def printable(text: str, encoding: str) -> str:
    """The text with escapes for control characters, and for what the output cannot encode."""
    escaped = "".join(ascii(letter)[1:-1] if unicodedata.category(letter) == "Cc" else letter for letter in text)
    return escaped.encode(encoding, "backslashreplace").decode(encoding)
