"""What `reduce` returns."""

import csv
import io
from dataclasses import dataclass, field
from typing import Any

from ccdsl.diagnostics import Diagnostic


@dataclass(frozen=True)
class Reduction:
    """The weighted scenarios that scenario reduction chose from a table.

    Attributes:
        kept: The numbers of the rows that are kept, counted from 0, ascending.
        weights: The probability of each kept row. They add up to 1.
        distance: The Kantorovich (Wasserstein) distance between the kept rows and the whole table.
        performance_error: The mean performance of the kept rows minus that of the table; None without `performance`.
        rows: The number of rows in the whole table.
        columns: The titles of the columns that the distance is measured in.
        warnings: The warnings about the table.
    """

    kept: tuple[int, ...]
    weights: tuple[float, ...]
    distance: float
    performance_error: float | None
    rows: int
    columns: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]
    _records: tuple[tuple[Any, ...], ...] = field(repr=False)

    def to_csv(self) -> str:
        """Give the kept rows as CSV.

        Returns:
            A header and a line for each kept row: its number (counted from 1), its cells and its weight.
        """
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self._records)
        return text.getvalue()
