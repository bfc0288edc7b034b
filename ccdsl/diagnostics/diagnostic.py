"""Diagnostics as data, and the two exceptions that reach a caller."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from ccdsl.diagnostics.render import render
from ccdsl.diagnostics.span import Span

JSON_FORMAT = 1
MAX_REPORTED = 20  # errors, or warnings, in one run


@dataclass(frozen=True)
class Diagnostic:
    """An error or a warning about the input. `str` gives it as the command line prints it.

    Attributes:
        code: A stable identifier in words, such as "unknown-name".
        message: What is wrong.
        span: The place in a file, with its `line`, `column` and `text`. None for an argument.
        hint: What to do about it, or "".
        where: The index values at fault, such as "t = 1", or "".
        related: Other places that are involved, each with a caption.
        severity: "error" or "warning".
    """

    code: str
    message: str
    span: Span | None = None
    hint: str = ""
    where: str = ""
    related: tuple[tuple[Span, str], ...] = ()
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        headline = f"{self.severity}[{self.code}]: {self.message}"
        return render(headline, self.span, self.related, {"where": self.where, "hint": self.hint})

    def to_dict(self) -> dict[str, Any]:
        """Give the diagnostic as plain values.

        Returns:
            A dictionary with the keys of a diagnostic in the JSON output.
        """
        return {
            "severity": self.severity,
            "code": self.code,
            "message": self.message,
            "location": _location(self.span) if self.span else None,
            "where": self.where,
            "hint": self.hint,
            "related": [{"message": caption, "location": _location(span)} for span, caption in self.related],
        }


def _location(span: Span) -> dict[str, Any]:
    end = Span(span.source, span.end, span.end)
    return {
        "file": span.source.name,
        "line": span.line,
        "column": span.column,
        "end_line": end.line,
        "end_column": end.column,
    }


class InputError(Exception):
    """The model, its data or an argument is invalid. `str` gives the text that the command line prints.

    Args:
        *diagnostics: The errors to report.

    Attributes:
        diagnostics: A `Diagnostic` for each error.
    """

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))

    def to_json(self) -> str:
        """Give the errors as JSON.

        Returns:
            The text that a command prints for them under `--json`.
        """
        errors = [diagnostic.to_dict() for diagnostic in self.diagnostics]
        return json.dumps({"format": JSON_FORMAT, "errors": errors}, indent=2)


class SolverError(Exception):
    """A solver crashed, hung or gave up, and left no answer."""
