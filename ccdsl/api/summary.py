"""What checking a model returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ccdsl.api.serialising import json_document

if TYPE_CHECKING:
    from ccdsl.diagnostics import Diagnostic
    from ccdsl.model import GuaranteeKind, Label


@dataclass(frozen=True)
class ChancePlan:
    """The method chosen for one entry of a chance constraint, before any solving.

    Attributes:
        name: The name of the `chance` statement.
        index: The labels of this entry; empty if the statement has no index.
        required: The probability level with which the event must hold.
        allowed_risk: `1 - required`, without the loss of digits near certainty.
        method: The method. Under "auto", it is the one that a solve would start with.
        guarantee: What the method promises: "exact", "safe", "statistical" or "none", as in `Chance`.
    """

    name: str
    index: tuple[Label, ...]
    required: float
    allowed_risk: float
    method: str
    guarantee: GuaranteeKind


@dataclass(frozen=True)
class Summary:
    """The size and the methods of a model that has no errors.

    Attributes:
        variables: The number of scalar decision variables.
        integer_variables: How many of them are integer or binary.
        random_numbers: The number of scalar random variables.
        constraints: The number of ordinary constraints, counting each entry of an indexed one.
        chance: The method for each entry of each chance constraint.
        warnings: The warnings about the model and its data.
        files: The paths that were read: the model file, then its tables.
    """

    variables: int
    integer_variables: int
    random_numbers: int
    constraints: int
    chance: tuple[ChancePlan, ...]
    warnings: tuple[Diagnostic, ...] = ()
    files: tuple[str, ...] = ()

    def to_json(self) -> str:
        """Give the summary as JSON.

        Returns:
            The text that `ccdsl check --json` prints.
        """
        return json_document(vars(self) | {"chance": list(map(vars, self.chance))})
