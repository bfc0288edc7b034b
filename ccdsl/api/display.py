"""The hooks by which a result shows itself. They are the one place where the API calls what is built upon it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


class Displayed:
    def _repr_html_(self: Any) -> str:
        from ccdsl.output.report.web_page import STYLE, findings_html

        return f"<style>{STYLE}</style>\n{findings_html(self)}"


class DisplayedResult(Displayed):
    def to_pandas(self: Any, name: str | None = None) -> DataFrame:
        """A row for each variable. With the name of one, a column of its values, indexed by its labels; with
        "chance", a row for each chance constraint."""
        from ccdsl.editor.frames import result_frame

        return result_frame(self, name)


class DisplayedStudy(Displayed):
    def to_pandas(self: Any) -> DataFrame:
        """A row for each solve, with the columns of the CSV file."""
        from ccdsl.editor.frames import study_frame

        return study_frame(self)
