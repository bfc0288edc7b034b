"""The limits on the size of files and tables."""

from ccdsl.diagnostics import Diagnostic, InputError, Span
from ccdsl.frontend.data.memory import usable_bytes

MEGABYTE = 2**20
MAX_MODEL_BYTES = 20 * MEGABYTE
MAX_TABLE_BYTES = 256 * MEGABYTE
MAX_UNPACKED_BYTES = 100 * MEGABYTE  # of a workbook
MAX_CELLS = 20_000_000
MAX_ROWS = 10_000_000

_CELL_BYTES, _ROW_BYTES = 75, 130  # what Python takes to hold them, at the least
_TRIM_HINT = "keep only the rows and columns that the model needs"


def check_bytes(count: int, limit: int, subject: str, span: Span | None, hint: str = "") -> None:
    if count > limit:
        message = f"{subject} is too large: the limit is {limit // MEGABYTE} MB"
        raise InputError(Diagnostic("too-large", message, span, hint))


def check_cells(count: int, subject: str, span: Span | None) -> None:
    if count > MAX_CELLS:
        message = f"{subject} spans {count:,} cells, and the limit is {MAX_CELLS:,}"
        raise InputError(Diagnostic("too-large", message, span, _TRIM_HINT))


def check_memory(cells: int, rows: int, subject: str, span: Span | None) -> None:
    """Refuse a table that has too many rows or would not fit in memory, before time is spent on splitting it."""
    if rows > MAX_ROWS:
        message = f"{subject} has {rows:,} rows, and the limit is {MAX_ROWS:,}"
        raise InputError(Diagnostic("too-large", message, span, _TRIM_HINT))
    needed = cells * _CELL_BYTES + rows * _ROW_BYTES
    if needed > MEGABYTE and needed > (usable := usable_bytes()):
        message = (
            f"{subject} is too large for memory: its {cells:,} cells need about {needed // MEGABYTE:,} MB, "
            f"and {int(usable) // MEGABYTE:,} MB are available"
        )
        raise InputError(Diagnostic("too-large", message, span, _TRIM_HINT))
