"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ccdsl.arrays import Floats

MARKS = (".", ",")

_LONGEST_NUMBER = 400  # characters
_SAMPLED_CELLS = 100
_THOUSANDS = re.compile(r" *(?:-?[0-9]{1,3}(?:\.[0-9]{3})*)? *")
_MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", ".", "?"})
_PLAIN_SIGNS = str.maketrans(
    "\u2212\u2013\uff0d\uff0b\uff0e\uff0c\uff05\u00a0\u202f\u2009\u2019" + "".join(map(chr, range(0xFF10, 0xFF1A))),
    "---+.,%   '0123456789",
)
_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9]"
_FORMATTED_NUMBER = re.compile(
    rf"(?:{_CURRENCY} *)?(?P<open>\()?(?P<sign>[-+])?(?:{_CURRENCY} *)?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?"
    rf" *(?:(?P<percent>%)|{_CURRENCY})?(?P<minus>-)?(?(open)\))(?: *{_CURRENCY})?"
)
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY} *[-\u2014]|[-\u2014] *{_CURRENCY}")
_PRICE = re.compile(rf"[-+( ]*{_CURRENCY}[-( ]*[0-9]")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b.*|\d+:\d\d.*")


def _digits_pattern(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?P<group>[{group}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    lakhs = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}|" if group == "," else ""
    return re.compile(rf"(?=.*[0-9])(?P<whole>{thousands}|{lakhs}[0-9]*)(?:[{mark}](?P<fraction>[0-9]*))?")


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


class Stored(str):
    """The text of a cell that a workbook stores as a number, so that its decimal mark is always a point."""

    __slots__ = ()


class Uncalculated(str):
    """A formula whose value was not saved."""

    __slots__ = ()


def number_of(text: str, mark: str) -> float | None:
    """The finite number that a cell holds if `mark` is the decimal mark."""
    if isinstance(text, Stored):
        return float(text)
    if len(text) >= _LONGEST_NUMBER:
        return None
    text = text.strip() if text.isascii() else text.translate(_PLAIN_SIGNS).strip()
    formatted = _FORMATTED_NUMBER.fullmatch(text)
    if not formatted and _ACCOUNTING_ZERO.fullmatch(text):
        return 0.0
    if not formatted or not (digits := _DIGITS[mark].fullmatch(formatted["digits"])):
        return None
    signs = [sign for sign in formatted.group("open", "sign", "minus") if sign]
    if len(signs) > 1 or (formatted["exponent"] and digits["group"]):
        return None
    # Shifting the exponent rounds once, so 99.9% is the very number 0.999.
    exponent = int(formatted["exponent"] or 0) - 2 * bool(formatted["percent"])
    value = float(f"0{re.sub('[^0-9]', '', digits['whole'])}.{digits['fraction'] or 0}e{exponent}")
    return None if math.isinf(value) else -value if signs and signs != ["+"] else value


def is_number(text: str) -> bool:
    if text.isascii() and text.isdigit() and len(text) < 300:
        return True
    return any(number_of(text, mark) is not None for mark in MARKS)


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def is_text(text: str) -> bool:
    """Whether a cell holds words, and no attempt at a number such as `12 kg`, `inf` or `#DIV/0!`."""
    start = text.strip()[:1]
    is_attempt = is_missing(text) or isinstance(text, Uncalculated) or text.strip().casefold() in ("inf", "infinity")
    return start.isalpha() and not is_attempt


def are_prices(cells: Iterable[str]) -> bool:
    """Whether each cell with a comma starts with a currency sign, as `$1,200` does."""
    return all(_PRICE.match(cell) for cell in cells if "," in cell)


def loose_numbers(cells: Sequence[str], usual: str | None = None) -> Floats:
    """The cells read with their most probable decimal mark, and NaN for non-numbers. Only for detecting summaries."""
    values = plain_numbers(cells, ".")
    sample = cells[:_SAMPLED_CELLS]
    in_thousands = usual != "." and needs_mark(sample) and all(_THOUSANDS.fullmatch(cell) for cell in sample)
    if values is not None and not in_thousands:
        return values
    mark = next(iter(marks_shown(cells)), "," if in_thousands else ".")
    if (values := plain_numbers(cells, mark)) is not None:
        return values
    known = {cell: float(cell) if cell.isdecimal() and len(cell) < 16 else number_of(cell, mark) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], float)


def plain_numbers(cells: Sequence[str], mark: str) -> Floats | None:
    """A fast path: all the cells as numbers, unless one is more than digits, a sign, `mark` and an exponent."""
    joined = "".join(cells)
    if "_" in joined or (mark == "," and "." in joined):  # float() would take 1_000
        return None
    if mark == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def marks_shown(cells: Sequence[str]) -> dict[str, str]:
    """Each decimal mark that some cell can only be read with, and the first such cell."""
    shown: dict[str, str] = {}
    joined = "".join(cells)
    one_sign = "." not in joined or "," not in joined
    for cell in _marked(cells):
        readable = [mark for mark in MARKS if number_of(cell, mark) is not None]
        if len(readable) == 1:
            shown.setdefault(readable[0], cell.strip())
            if one_sign or len(shown) == len(MARKS):
                break
    return shown


def needs_mark(cells: Sequence[str]) -> bool:
    """Whether reading the cells may depend on the decimal mark."""
    joined = "".join(cells)
    return ("." in joined or "," in joined or not joined.isascii()) and any(_marked(cells))


def is_remark(text: str) -> bool:
    """Whether a cell is words or a date, and no attempt at a number."""
    return bool(_DATE.fullmatch(text.strip())) or not (is_missing(text) or re.search(r"\d|^[#=]", text))


def _marked(cells: Iterable[str]) -> Iterable[str]:
    return (
        cell for cell in cells if not isinstance(cell, Stored) and ("." in cell or "," in cell or not cell.isascii())
    )


def why_not_number(cell: str) -> tuple[str, str, str]:
    """The code, cause and hint for a cell that is a number with neither decimal mark."""
    text = cell.strip()[:60]
    if isinstance(cell, Uncalculated):
        hint = "open the workbook in a spreadsheet program and save it, which stores the values"
        return "uncalculated-formula", f"the formula `{text}` has no saved value", hint
    if is_missing(text):
        cause = f"`{text}` marks a missing value" if text else "the cell is blank"
        return "missing-value", cause, "fill in the number; a missing value is never read as 0"
    if re.fullmatch(r"(?i)[-+]?(inf|infinity|\u221e|[\d.]+e\+?\d+)", text):
        return "not-a-number", f"`{text}` is not a finite number", ""
    if re.fullmatch(r"#[A-Z/0]+[!?]|#{3,}", text):
        return "not-a-number", f"`{text}` is a spreadsheet's error, not a number", "correct the formula and save again"
    if _DATE.fullmatch(text):
        hint = (
            "a spreadsheet may have turned a number such as 1.5 into a date; format the cell as a number and retype it"
        )
        return "not-a-number", f"`{text}` is a date or a time, not a number", hint
    hint = ""
    if re.fullmatch(r"[-+]?\d[\d.,'_\s]*", text):
        hint = "a number has one decimal mark, and its thousands come in groups of three"
    elif re.search(r"\d", text):
        hint = "keep only the number in the cell; a unit or a remark belongs in the title or in another column"
    return "not-a-number", f"`{text}` is not a number", hint
