"""Names that every reader of LP, MPS and CIP files takes as they are."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from ccdsl.model import Label

_LONGEST = 200  # readers stop at 255
# Words that open a section, and beginnings that a reader takes for a number: HiGHS reads `inflow` as infinity.
_RESERVED = re.compile(
    r"(?i)inf|nan|e\d*$|\d|\.|(m(in|ax)(imi[sz]e|imum)?|st|s\.t\.?|subject|such|to|that|bounds?|free|gen(erals?)?"
    r"|int(egers?)?|bin(ary|aries)?|semis?|sos|end|lazy|user|name|obj(sense|name)|rows|columns|rhs|ranges|endata"
    r"|indicators|quadobj|qc?matrix|[qc]section|sets|marker|bnd)$"
)


def portable_name(name: str, labels: Sequence[Label] = ()) -> str:
    """A portable name such as `blend(s1,type2)`. Accents are dropped, and other non-ASCII letters become `u0416`."""
    stem = _plain(name)
    stem = f"_{stem}" if _RESERVED.match(stem) else stem
    return (f"{stem}({','.join(_plain(str(label)) for label in labels)})" if labels else stem)[:_LONGEST]


def _plain(text: str) -> str:
    if text.isascii() and text.isalnum():
        return text
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(map(_letter, letters)) or "_"


def _letter(letter: str) -> str:
    if letter.isascii():
        return letter if letter.isalnum() or letter == "." else "_"
    return f"u{ord(letter):04X}" if letter.isalnum() else "_"


class UniqueNames:
    """Makes names unique. `spelt` never gives a `#`, so a numbered name clashes with no other."""

    def __init__(self) -> None:
        self._uses = Counter[str]()

    def unique(self, name: str) -> str:
        self._uses[name] += 1
        return name if self._uses[name] == 1 else f"{name}#{self._uses[name]}"
