"""The one owner of the best point, the bound and the status. It takes checked points and certified claims only."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ccdsl.algorithms.interface import SOLVER_NOISE, Iterate, is_equivalent
from ccdsl.arrays import Floats
from ccdsl.model import GuaranteeKind
from ccdsl.reformulations import Reformulation
from ccdsl.solving.outcome import Status
from ccdsl.verify.findings import Finding, StatisticsCheck
from ccdsl.verify.tolerances import CERTAIN, values_and_sizes

Claim = Literal["bound", "infeasible", "unbounded"]

CONVEX_GAP, NONCONVEX_GAP = 1e-6, 1e-3  # the defaults
_CLAIMS: tuple[Claim, ...] = ("bound", "infeasible", "unbounded")
_ARITHMETIC = 1e-13  # of the objective's terms: the rounding error of their sum
_TIE = 1e-7  # of its terms
_CANCELLED = 1e-4  # of its terms: an objective under it may be a solver's rendering of zero


@dataclass(frozen=True, eq=False)
class Answer:
    """A point that satisfies every ordinary constraint, with its check, by chance constraint and entry."""

    iterate: Iterate
    point: Floats
    value: float  # of the objective, as minimised
    guarantees: Mapping[str, list[GuaranteeKind]]
    findings: Mapping[str, list[Finding]]
    statistics: StatisticsCheck | None = None

    @cached_property
    def meets_chances(self) -> bool:
        return all(finding.verdict == "met" for findings in self.findings.values() for finding in findings)

    @property
    def passed(self) -> bool:
        return self.meets_chances and (self.statistics is None or self.statistics.passed)

    @property
    def is_estimate(self) -> bool:
        """Whether its value rests on samples."""
        figure = self.statistics and self.statistics.objective
        return bool(figure and figure.samples)

    @property
    def worst_value(self) -> float:
        """The check's limit on its value."""
        figure, sign = self.statistics and self.statistics.objective, self.iterate.problem.sign
        return max(sign * figure.low, sign * figure.high) if figure else self.value

    def findings_of(self, reformulation: Reformulation) -> list[Finding]:
        constraint = reformulation.constraint
        return [self.findings[constraint.name][entry] for entry in constraint.entries.tolist()]

    @cached_property
    def rounding(self) -> float:
        """A difference from a bound that counts as none. At zero, the variables' typical sizes give the measure."""
        terms, size, iterate = self._terms(self.point), abs(self.value), self.iterate
        # Between a solver's own optimum and its own bound there is nothing but noise.
        if size <= (_CANCELLED if self.is_exact_optimum else _ARITHMETIC) * terms:
            typical = self._terms(np.abs(self.point) + iterate.sizes[: len(self.point)])
            if size <= (noise := SOLVER_NOISE * max(terms, typical)):
                return noise
        return _ARITHMETIC * terms

    @property
    def is_exact_optimum(self) -> bool:
        return self.iterate.solution.termination == "optimal" and is_equivalent(self.iterate.treatments)

    @property
    def advantage(self) -> float:
        """The optimum of a deterministic equivalent wins against a point that is better by a solver's noise alone."""
        return _TIE * self._terms(self.point) + self.rounding if self.is_exact_optimum else 0.0

    @cached_property
    def gain_from_tolerances(self) -> float:
        """The most by which the tolerances of the check let it beat a true bound."""
        return CERTAIN * self._terms(self.point) + self.rounding

    def _terms(self, point: Floats) -> float:
        """The sum of the objective's absolute terms; zero where it is undefined."""
        if (objective := self.iterate.problem.written.objective) is None:
            return 0.0
        root = objective.value.expression(0)
        return float(np.nan_to_num(values_and_sizes([root], point)[1][root], posinf=0.0))


class Incumbent:
    """It only improves: a point gives way to a better one or to an exact optimum that ties, a bound to a higher one.

    Values and bounds are those of the objective as minimised.
    """

    def __init__(self, has_objective: bool, gap: float | None, provable: Collection[Claim] = _CLAIMS) -> None:
        """A claim that is not `provable` is about an approximation of the model's statistics, and is not taken."""
        self._has_objective, self._is_gap_given, self._provable = has_objective, gap is not None, provable
        self.gap = CONVEX_GAP if gap is None else gap
        self._passed: Answer | None = None
        self._failed: Answer | None = None  # the latest
        self._bound = self._statistical_bound = -np.inf
        self._reasons: dict[Status, str] = {}

    def offer(self, answer: Answer) -> None:
        if not answer.passed:
            self._failed = answer
        elif answer.value <= self.value + min(answer.advantage, self.tolerance):  # more would refute a bound
            self._passed = answer

    def raise_bound(self, bound: float) -> None:
        if "bound" in self._provable:
            self._bound = max(self._bound, bound)

    def raise_statistical_bound(self, bound: float) -> None:
        """It holds only with some confidence, so it never makes an answer optimal."""
        self._statistical_bound = max(self._statistical_bound, bound)

    def record(self, claim: Literal["infeasible", "unbounded", "unknown"], reason: str) -> None:
        """A proof about the model as written; or, for `unknown`, why there is neither a point nor a proof."""
        if claim != "unknown" and claim not in self._provable:
            reason = f"With its statistics approximated the model is {claim}, which proves nothing about it as written."
            claim = "unknown"
        self._reasons[claim] = reason

    def record_from_relaxation(self, reason: str) -> None:
        """The model is infeasible even with its statistics left free."""
        self._reasons["infeasible"] = reason

    def allow_nonconvex_gap(self) -> None:
        self.gap = self.gap if self._is_gap_given else NONCONVEX_GAP

    @property
    def status(self) -> Status:
        """A checked point outranks a solver's proof that there is none."""
        if "unbounded" in self._reasons:
            return "unbounded"
        if self._passed:
            is_closed = self._passed.worst_value - self.bound <= self.tolerance and not self._passed.is_estimate
            return "optimal" if self._has_objective and is_closed else "feasible"
        return "infeasible" if "infeasible" in self._reasons else "unverified" if self._failed else "unknown"

    @property
    def reason(self) -> str:
        return self._reasons.get(self.status, "")

    @property
    def has_answer(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def is_complete(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded") or (self.has_answer and not self._has_objective)

    @property
    def answer(self) -> Answer | None:
        """The point to report: the best that passed the check, or else the latest that did not."""
        return None if self.status in ("infeasible", "unbounded") else self._passed or self._failed

    @property
    def value(self) -> float:
        return self._passed.value if self._passed else np.inf

    @property
    def solution(self) -> Floats | None:
        """The best point as its solver gave it, with the variables that reformulations added."""
        return self._passed.iterate.solution.point if self._passed else None

    @property
    def tolerance(self) -> float:
        return self.gap * abs(self._passed.value) + self._passed.rounding if self._passed else 0.0

    @property
    def is_bound_refuted(self) -> bool:
        """Whether a checked point contradicts a solver's proof, by more than the tolerances of the check explain."""
        if self._passed is None:
            return False
        excess = self._bound - self._passed.worst_value
        return "infeasible" in self._reasons or excess > min(self.tolerance, self._passed.gain_from_tolerances)

    @property
    def bound(self) -> float:
        return -np.inf if self.is_bound_refuted else self._bound

    @property
    def statistical_bound(self) -> float:
        return self._statistical_bound


def relative_gap(value: float | None, bound: float | None) -> float | None:
    if value is None or bound is None:
        return None
    if value <= bound:
        return 0.0
    return (value - bound) / abs(value) if value else None
