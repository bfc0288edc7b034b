"""What checking a model returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ccdsl.api.serialising import document

if TYPE_CHECKING:
    from ccdsl.diagnostics import Diagnostic
    from ccdsl.model import GuaranteeKind, Label


@dataclass(frozen=True)
class ChancePlan:
    """The method that a solve would start with for one chance constraint."""

    name: str
    index: tuple[Label, ...]
    required: float
    allowed_risk: float
    method: str
    guarantee: GuaranteeKind


@dataclass(frozen=True)
class Summary:
    """The size of a valid model."""

    variables: int
    integer_variables: int
    random_numbers: int
    constraints: int
    chance: tuple[ChancePlan, ...]
    warnings: tuple[Diagnostic, ...] = ()
    files: tuple[str, ...] = ()  # that were read: the model's own, then its tables

    def to_json(self) -> str:
        return document(vars(self) | {"chance": list(map(vars, self.chance))})
