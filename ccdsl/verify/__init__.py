"""The independent check of a point against the model as written. It shares no formula with the reformulations."""

from ccdsl.verify.chances import closed_form, estimate
from ccdsl.verify.findings import Estimate, Figure, Finding, StatisticFinding, StatisticsCheck, Verdict, Violation
from ccdsl.verify.ordinary import breaches
from ccdsl.verify.snapping import snapped
from ccdsl.verify.statistics import check_statistics, estimates_within
from ccdsl.verify.ties import may_tie
from ccdsl.verify.verdict import judge

__all__ = [
    "Estimate",
    "Figure",
    "Finding",
    "StatisticFinding",
    "StatisticsCheck",
    "Verdict",
    "Violation",
    "breaches",
    "check_statistics",
    "closed_form",
    "estimate",
    "estimates_within",
    "judge",
    "may_tie",
    "snapped",
]
