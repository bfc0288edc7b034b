"""Scenario reduction: a few weighted rows of a table that approximate all of them (Li 2015, chapter 3)."""

from ccdsl.algorithms.scenario_reduction.exact import MOST_EXACT_ROWS
from ccdsl.algorithms.scenario_reduction.reduce import ALGORITHMS, ReducedScenarios, reduce_scenarios

__all__ = ["ALGORITHMS", "MOST_EXACT_ROWS", "ReducedScenarios", "reduce_scenarios"]
