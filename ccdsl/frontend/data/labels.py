"""Turns the text of a cell into a label, and compares labels loosely."""

import re
import unicodedata

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_INTEGERS = re.compile(f"(?:(?:{_INTEGER.pattern}),)*+")
_WHOLE = re.compile(r"0*([0-9]+?)(?:[.,]0{1,2})?")
_DIGITS = re.compile("[0-9]+")
_CALENDAR = re.compile(
    "(?i)jan(uary?)?|feb(ruary?)?|mar(ch)?|m\u00e4rz?|mrz|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?|sep(t|tember)?"
    "|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
_PLAIN_SPACES = str.maketrans("\u00a0\u202f\u2009", "   ", "\u200b\ufeff")


def label_of(text: str) -> int | str:
    """The label that a text stands for: `1` is an integer, `007` and `1.5` stay text, and look-alike texts are one."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_SPACES))
    text = text.strip()
    return int(text) if _INTEGER.fullmatch(text) else text


def plain_integers(texts: list[str]) -> list[int | str] | None:
    """A fast path: the labels of all the texts, if each is an integer with nothing around it."""
    joined = ",".join(texts) + ","
    return list(map(int, texts)) if joined.count(",") == len(texts) and _INTEGERS.fullmatch(joined) else None


def are_plain_words(texts: list[str]) -> bool:
    """A fast path: whether each text is its own label, being ASCII with a letter first and no space last."""
    joined = "\0" + "\0".join(texts) + "\0"
    return joined.isascii() and not re.search(r"\0[^A-Za-z]|\s\0", joined)


def pattern_of(text: str) -> str:
    """What the labels of a series share: `w0` for w1 and w12, `0` for a month or a weekday, `a` for a letter."""
    text = text.strip()
    if _CALENDAR.fullmatch(text):
        return "0"
    return "a" if len(text) == 1 and text.isascii() and text.isalpha() else _DIGITS.sub("0", text)


def folded(label: int | str) -> str:
    """A label's form for loose comparison: without letter case, extra spaces, and the zeros of `07` and `7.0`."""
    if isinstance(label, str) and label.isascii() and label.isidentifier():
        return label.lower()
    text = " ".join(str(label_of(str(label))).casefold().split())
    whole = _WHOLE.fullmatch(text) if len(text) < 40 else None
    return whole[1] if whole else text
