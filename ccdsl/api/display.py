"""The methods by which results show themselves as HTML or as data frames.

The code that renders a result imports the result types, so they cannot import it. `ccdsl/__init__.py` puts it in
`RENDERERS` instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from pandas import DataFrame

RENDERERS: dict[Literal["html", "result_frame", "study_frame"], Callable[..., Any]] = {}


class Displayed:
    """A notebook shows it as an HTML report."""

    def _repr_html_(self) -> str:
        return RENDERERS["html"](self)


class DisplayedResult(Displayed):
    def to_pandas(self, name: str | None = None) -> DataFrame:
        """Give the variables, one of them, or the chance constraints as a pandas data frame.

        Args:
            name: The name of a variable, "chance" for the chance constraints, or "statistics" for the constraints on
                statistics, unless a variable has that name. By default, all variables.

        Returns:
            A row for each entry. For one variable, a single column that is indexed by its labels.

        Raises:
            KeyError: The result has no value for a variable of this name.
            InputError: pandas is not installed.
        """
        return RENDERERS["result_frame"](self, name)


class DisplayedStudy(Displayed):
    def to_pandas(self) -> DataFrame:
        """Give the results as a pandas data frame.

        Returns:
            A row for each solve, with the columns of the CSV file.

        Raises:
            InputError: pandas is not installed.
        """
        return RENDERERS["study_frame"](self)
