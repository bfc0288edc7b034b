"""What `compare` and `sweep` return."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ccdsl.api.display import DisplayedStudy
from ccdsl.api.serialising import json_document

if TYPE_CHECKING:
    from ccdsl.api.result import Result
    from ccdsl.diagnostics import Diagnostic

OBJECTIVE_TOLERANCE = 1e-6  # a smaller relative difference between two objectives is a solver's noise


class ProblemSize(NamedTuple):
    """The size of the deterministic problem that gave a point.

    Attributes:
        variables: The number of variables, including those that the reformulation added.
        integer_variables: How many of them are integer or binary.
        constraints: The number of constraints. A cone counts as one.
    """

    variables: int
    integer_variables: int
    constraints: int


@dataclass(frozen=True)
class ComparisonRow:
    """How one method fared in a comparison.

    Attributes:
        method: The method, as it would be written after `using`.
        applies: Whether the model meets the method's assumptions.
        result: Its result, or None.
        reason: Why there is no result, or "".
        loss: How much worse its objective is than the best checked one, relative to that. None unless its point passed
            the check.
        size: The size of the deterministic problem that gave the point, or None.
        seconds: The time to find and check the point, without the time to prove a bound. None without a result.
    """

    method: str
    applies: bool
    result: Result | None
    reason: str
    loss: float | None
    size: ProblemSize | None
    seconds: float | None


class Amount(NamedTuple):
    """A figure that may rest on samples.

    Attributes:
        value: The figure, or its estimate.
        interval: The lower and upper limits on an estimate, or None.
    """

    value: float
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class StochasticValue:
    """How the best plan compares with the plan for the mean, and with knowing the outcome in advance.

    A figure that does not exist, or could not be found, is None, and `notes` says why.

    Attributes:
        mean_plan: The best variables if each random variable were sure to be at its mean, as in `Result.variables`.
        mean_plan_promise: The objective of that plan if the means came true (EV).
        mean_plan_result: Its objective under the real distribution, with the best recourse (EEV).
        stochastic_result: The objective of the best plan that any method found (RP).
        wait_and_see: The mean of the best objective with the outcome known in advance (WS).
        stochastic_solution: How much better the best plan is than that for the mean (VSS). None unless the plan for
            the mean passes the check.
        perfect_information: How much better still it would be to know the outcome (EVPI).
        notes: Sentences on what is missing, and caveats.
    """

    mean_plan: Mapping[str, Any]
    mean_plan_promise: float | None
    mean_plan_result: Amount | None
    stochastic_result: Amount | None
    wait_and_see: Amount | None
    stochastic_solution: Amount | None
    perfect_information: Amount | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Comparison(DisplayedStudy):
    """The results of one model under several methods.

    Attributes:
        rows: A row for each method, in the order in which they were asked for.
        interrupted: Whether Ctrl-C ended the comparison.
        warnings: The warnings about the model and its data.
        stochastic_value: For a model with statistics or a second stage, what planning for the
            uncertainty is worth. Otherwise None.
    """

    rows: tuple[ComparisonRow, ...]
    interrupted: bool = False
    warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)
    stochastic_value: StochasticValue | None = field(default=None, repr=False)

    @property
    def best(self) -> ComparisonRow | None:
        """The first row that passed the check and has the best objective, or None if no row passed."""
        passed = [(row, cost_of(row.result)) for row in self.rows if row.result and is_checked(row.result)]
        least = min((cost for _, cost in passed), default=0.0)
        return next((row for row, cost in passed if cost - least <= OBJECTIVE_TOLERANCE * abs(least)), None)

    def to_json(self) -> str:
        """Give the comparison as JSON.

        Returns:
            The text that `ccdsl compare --json` prints.
        """
        rows = [
            vars(row) | {"result": _content(row.result), "size": row.size and row.size._asdict()} for row in self.rows
        ]
        value = self.stochastic_value and {
            name: part._asdict() if isinstance(part, Amount) else part
            for name, part in vars(self.stochastic_value).items()
        }
        return json_document(
            {"best": self.best and self.best.method, **vars(self), "rows": rows, "stochastic_value": value}
        )


class Frontier(NamedTuple):
    """The mean and the risk of each answer of a sweep, as the check found them.

    Attributes:
        mean_name: The mean as the model writes it, or the name of an objective that holds no risk measure.
        risk_name: The risk measure as the model writes it, such as "CVaR(loss, 0.95)".
        means: The mean at each value of the param, or None.
        risks: The risk at each value of the param, or None.
    """

    mean_name: str
    risk_name: str
    means: tuple[float | None, ...]
    risks: tuple[float | None, ...]


@dataclass(frozen=True)
class Sweep(DisplayedStudy):
    """The results of one model at several values of a param.

    Attributes:
        name: The param that was varied.
        values: Its values, in the order given.
        results: The result at each value, or None.
        reasons: For each value, why there is no result, or "".
        interrupted: Whether Ctrl-C ended the sweep.
        warnings: The warnings about the model and its data, at any of the values.
        frontier: The mean against the risk, if the model has a CVaR, VaR, quantile, variance or stdev; else None.
    """

    name: str
    values: tuple[float, ...]
    results: tuple[Result | None, ...]
    reasons: tuple[str, ...]
    interrupted: bool = False
    warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)
    frontier: Frontier | None = field(default=None, repr=False)

    def to_json(self) -> str:
        """Give the sweep as JSON.

        Returns:
            The text that `ccdsl sweep --json` prints.
        """
        solves = zip(self.values, self.results, self.reasons, strict=True)
        rows = [{"value": value, "result": _content(result), "reason": reason} for value, result, reason in solves]
        content = {"name": self.name, "rows": rows, "interrupted": self.interrupted, "warnings": self.warnings}
        return json_document(content | {"frontier": self.frontier and self.frontier._asdict()})


def is_checked(result: Result) -> bool:
    """Whether the result has a point that passed the check."""
    return result.status in ("optimal", "feasible")


def cost_of(result: Result) -> float:
    """The objective, negated if it is maximised, so that lower is always better."""
    return (result.objective or 0.0) * (-1 if result.sense == "maximize" else 1)


def _content(result: Result | None) -> Any:
    return result and json.loads(result.to_json())
