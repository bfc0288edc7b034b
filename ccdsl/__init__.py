"""Chance-constrained optimisation with checked answers. The names here are the whole public API."""

from ccdsl.api.comparing import compare
from ccdsl.api.examples import Example, copy_example, examples
from ccdsl.api.explaining import Explanation, explain
from ccdsl.api.formulating import Formulation, formulate
from ccdsl.api.reducing import reduce
from ccdsl.api.reduction import Reduction
from ccdsl.api.result import Axis, Chance, Progress, Result, Scenario, Statistic
from ccdsl.api.solving import check, solve
from ccdsl.api.studies import Amount, Comparison, ComparisonRow, Frontier, ProblemSize, StochasticValue, Sweep
from ccdsl.api.summary import ChancePlan, StatisticPlan, Summary
from ccdsl.api.sweeping import sweep
from ccdsl.api.verification import Breach, Verification
from ccdsl.api.verifying import verify_plan
from ccdsl.diagnostics import Diagnostic, InputError, SolverError
from ccdsl.editor.hooks import install_renderers
from ccdsl.editor.hooks import load_ipython_extension as load_ipython_extension
from ccdsl.output.pictures.plotting import plot

__version__ = "0.1.0"

__all__ = [
    "Amount",
    "Axis",
    "Breach",
    "Chance",
    "ChancePlan",
    "Comparison",
    "ComparisonRow",
    "Diagnostic",
    "Example",
    "Explanation",
    "Formulation",
    "Frontier",
    "InputError",
    "ProblemSize",
    "Progress",
    "Reduction",
    "Result",
    "Scenario",
    "SolverError",
    "Statistic",
    "StatisticPlan",
    "StochasticValue",
    "Summary",
    "Sweep",
    "Verification",
    "__version__",
    "check",
    "compare",
    "copy_example",
    "examples",
    "explain",
    "formulate",
    "plot",
    "reduce",
    "solve",
    "sweep",
    "verify_plan",
]  # fmt: skip

install_renderers()
