"""The check of statistics, and of the constraints and the objective that hold them."""

from ccdsl.verify.statistics.check import check_statistics, exact_figures
from ccdsl.verify.statistics.in_events import estimates_within

__all__ = ["check_statistics", "estimates_within", "exact_figures"]
