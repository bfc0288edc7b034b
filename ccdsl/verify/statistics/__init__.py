"""The check of statistics, and of the constraints and the objective that hold them."""

from ccdsl.verify.statistics.check import check_statistics, exact_figures

__all__ = ["check_statistics", "exact_figures"]
