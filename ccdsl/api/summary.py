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
class StatisticPlan:
    """The form chosen for one statistic, before any solving.

    Attributes:
        name: The statistic as it is written, with the values of its indexes.
        written: The same without them.
        method: The form, such as "closed form", "loss function" or "sample average".
        guarantee: What the form promises, as in `Chance`. That of a sampled one is "none".
        samples: The number of samples on which the form rests, or 0.
    """

    name: str
    written: str
    method: str
    guarantee: GuaranteeKind
    samples: int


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
        statistics: The form of each statistic, other than the plain means that are worked out as the model is read.
    """

    variables: int
    integer_variables: int
    random_numbers: int
    constraints: int
    chance: tuple[ChancePlan, ...]
    warnings: tuple[Diagnostic, ...] = ()
    files: tuple[str, ...] = ()
    statistics: tuple[StatisticPlan, ...] = ()

    def to_json(self) -> str:
        """Give the summary as JSON.

        Returns:
            The text that `ccdsl check --json` prints.
        """
        return json_document(
            vars(self) | {key: list(map(vars, getattr(self, key))) for key in ("chance", "statistics")}
        )
