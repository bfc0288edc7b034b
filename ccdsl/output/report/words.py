"""The vocabulary of results, in words that need no manual."""

import unicodedata
from collections.abc import Sequence

GUARANTEES = {
    "exact": "the problem solved is equivalent to the constraint",
    "safe": "the problem solved is stricter, so a better answer may exist",
    "statistical": "it rests on random draws, and holds with high confidence",
    "none": "the method promises nothing, so only the check counts",
}


def subscripted(name: str, labels: Sequence[int | str]) -> str:
    return f"{name}[{', '.join(map(str, labels))}]" if labels else name


def printable(text: str, encoding: str) -> str:
    """Escapes for control characters, and for what the output cannot encode."""
    tame = "".join(ascii(letter)[1:-1] if unicodedata.category(letter) == "Cc" else letter for letter in text)
    return tame.encode(encoding, "backslashreplace").decode(encoding)
