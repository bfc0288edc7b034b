"""Deterministic problems: linear, conic, indicator and nonlinear constraints, with integrality."""

from ccdsl.program.builder import Builder, join
from ccdsl.program.conic import conic_form
from ccdsl.program.curvature import is_convex
from ccdsl.program.feasibility import violation
from ccdsl.program.program import (
    Cones,
    Evaluation,
    ExponentialCones,
    Indicators,
    NonlinearConstraint,
    Oracle,
    OracleConstraint,
    Program,
    Runner,
    SemidefiniteCones,
    SmoothConstraint,
)

__all__ = [
    "Builder", "Cones", "Evaluation", "ExponentialCones", "Indicators", "NonlinearConstraint", "Oracle",
    "OracleConstraint", "Program", "Runner", "SemidefiniteCones", "SmoothConstraint", "conic_form", "is_convex", "join",
    "violation",
]  # fmt: skip
