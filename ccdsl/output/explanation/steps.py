"""The structure of an explanation, independent of its layout."""

from dataclasses import dataclass
from typing import Literal

from ccdsl.model import GuaranteeKind, Label
from ccdsl.output.explanation.notation import Math


@dataclass(frozen=True)
class Quotation:
    """Text quoted from the model."""

    text: str


@dataclass(frozen=True)
class Item:
    """An item of a list: words, or a formula and its meaning."""

    words: str = ""
    math: Math | None = None


Line = str | Math | Quotation | Item  # in words, `backticks` mark a name


@dataclass(frozen=True)
class Step:
    title: str
    lines: tuple[Line, ...]


@dataclass(frozen=True)
class Section:
    """The explanation of one entry of a chance constraint, or of a statistic."""

    title: str
    name: str
    index: tuple[Label, ...]
    method: str
    guarantee: GuaranteeKind
    steps: tuple[Step, ...]
    subject: Literal["chance", "statistics"] = "chance"  # its key in JSON
