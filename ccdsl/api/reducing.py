"""`reduce`: scenario reduction of a table."""

from collections.abc import Sequence
from typing import Any

from ccdsl.api.reduction import Reduction


def reduce(
    table: Any,
    keep: int,
    *,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    performance: Any = None,
    norm: float = 1,
    algorithm: str = "fixed",
    seed: int | None = None,
) -> Reduction:
    """Choose a few weighted scenarios that approximate a table of observations in the Kantorovich distance.

    Args:
        table: The path of a CSV or xlsx file, or an array with a row for each observation.
        keep: How many rows to keep. Fewer are kept if more would not reduce the distance.
        columns: For a file, the titles of the columns to measure distances in. By default, all.
        weights: The weights of the rows: a column title for a file, or else an array. By default they are equal.
        performance: A value for each row whose mean should be preserved too: a column title, or else an array.
        norm: The norm of the distance between two rows: 1, 2 or `math.inf`.
        algorithm: "fixed" (k-medoids), "incremental" (adds rows step by step) or "exact" (up to 200 rows).
        seed: The seed of the random starts. By default 0.

    Returns:
        The rows that are kept, their probabilities and the distance achieved.

    Raises:
        InputError: The table or an argument is invalid.
        SolverError: The mixed-integer program of the exact algorithm was not solved.
    """
    from ccdsl.api.reduced_tables import reduce_table

    return reduce_table(table, keep, columns, weights, performance, norm, algorithm, seed)
