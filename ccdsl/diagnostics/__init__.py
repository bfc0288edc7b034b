"""Spans, coded errors and hints."""

from ccdsl.diagnostics.diagnostic import JSON_FORMAT, MAX_REPORTED, Diagnostic, InputError, SolverError
from ccdsl.diagnostics.span import SourceText, Span
from ccdsl.diagnostics.suggest import did_you_mean

__all__ = [
    "JSON_FORMAT",
    "MAX_REPORTED",
    "Diagnostic",
    "InputError",
    "SolverError",
    "SourceText",
    "Span",
    "did_you_mean",
]
