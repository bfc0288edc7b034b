"""An explanation, before it is laid out."""

from dataclasses import dataclass

from ccdsl.model import GuaranteeKind, Label
from ccdsl.output.explanation.notation import Math


@dataclass(frozen=True)
class Source:
    """Text quoted from the model."""

    text: str


@dataclass(frozen=True)
class Item:
    """One of a list: a formula, words, or a formula and then words."""

    words: str = ""
    math: Math | None = None


Line = str | Math | Source | Item  # in words, `backticks` mark a name


@dataclass(frozen=True)
class Step:
    title: str
    lines: tuple[Line, ...]


@dataclass(frozen=True)
class Section:
    """One entry of a chance statement."""

    title: str
    name: str
    index: tuple[Label, ...]
    method: str
    guarantee: GuaranteeKind
    steps: tuple[Step, ...]
