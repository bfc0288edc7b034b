"""The results of the check."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Label, Samples

Verdict = Literal["met", "violated", "undecided"]

LIMITS_AGREE = 1e-9  # limits that differ by a smaller fraction differ only by rounding, and give the worst case itself


@dataclass(frozen=True, slots=True)
class Estimate:
    """The probability that one chance constraint's event fails, and limits on it. NaN where nothing is known.

    It holds the failure and not the success, because 1 - 1e-18 is 1 in floating point.
    """

    failure: float
    least: float
    most: float
    checked_by: str  # for the reader: "closed form", "convolution", ...
    samples: int = 0  # zero unless the limits are statistical
    held_out: bool = False  # the samples are held-out observations, so no more can be had

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.failure)

    @property
    def stated_failure(self) -> float:
        """The figure to quote alone. That no failure was seen shows only the upper limit."""
        return self.most if self.failure == 0 else self.failure


UNKNOWN = Estimate(math.nan, 0.0, 1.0, "not checked")


@dataclass(frozen=True, slots=True)
class Finding:
    """The estimate for one chance constraint, and the verdict that follows from it."""

    estimate: Estimate
    verdict: Verdict
    note: str = ""  # what would decide an `undecided`, or what a `met` rests on if nothing was checked


@dataclass(frozen=True, slots=True)
class Figure:
    """A statistic at a point, or a function of some, with limits on it. NaN where nothing is known."""

    value: float
    low: float
    high: float
    checked_by: str  # for the reader: "closed form", "enumeration", "numerical integration", ...
    samples: int = 0  # zero unless the limits are statistical

    @property
    def is_checked(self) -> bool:
        """If so, a value of NaN means that there is none."""
        return self.checked_by != UNKNOWN.checked_by


@dataclass(frozen=True, slots=True)
class StatisticFinding:
    """One entry of a constraint that holds a statistic, by its comparison with the least room."""

    name: str
    index: tuple[Label, ...]
    figure: Figure  # of the side that holds the statistic
    verdict: Verdict
    note: str = ""

    @property
    def label(self) -> str:
        return f"{self.name}[{', '.join(map(str, self.index))}]" if self.index else self.name


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    """The outcomes of a finite distribution, with their probabilities and the recourse in each."""

    samples: Samples
    weights: Floats
    variables: Ints
    values: Floats  # a row for each outcome, and a column for each of the variables


@dataclass(frozen=True, eq=False)
class StatisticsCheck:
    """What the check finds of all the statistics of a model at one point."""

    point: Floats  # with the check's value for the variable of each statistic
    figures: tuple[Figure, ...] = ()  # for each statistic
    objective: Figure | None = None  # if it holds one
    findings: tuple[StatisticFinding, ...] = ()
    # By the constraint's name: the value of each row, which must not be positive, then its lower and upper limits.
    excess: Mapping[str, Floats] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    loose: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # by variable, the limits that differ
    chances: Mapping[str, list[Estimate]] = field(default_factory=dict)  # those that are part of the second stage
    failures: tuple[tuple[int, Samples], ...] = ()  # outcomes without recourse, by the first variable of their block
    scenarios: ScenarioTable | None = None

    @property
    def passed(self) -> bool:
        is_valued = self.objective is None or math.isfinite(self.objective.value)
        return is_valued and all(finding.verdict == "met" for finding in self.findings)


@dataclass(frozen=True, slots=True)
class Violation:
    """An ordinary constraint, a bound or an integrality that a point violates."""

    name: str
    amount: float
