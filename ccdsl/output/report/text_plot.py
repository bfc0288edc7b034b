"""A scatter plot in characters."""

from collections.abc import Sequence

from ccdsl.api.studies import OBJECTIVE_TOLERANCE
from ccdsl.output.report.digest import aligned_numbers

_HEIGHT = 11
_NARROWEST = 12


def text_plot(points: Sequence[tuple[float, float]], width: int, ascii_only: bool) -> list[str]:
    """The lines of the plot. The points need two different x values, and a solver's noise in y is drawn as flat."""
    mark, tick, side, corner, floor = "*+|+-" if ascii_only else "●┤│└─"
    (left, right), (low, high) = ((min(values), max(values)) for values in zip(*points, strict=True))
    top = 0 if high - low <= OBJECTIVE_TOLERANCE * max(abs(low), abs(high)) else _HEIGHT - 1
    labels = dict(zip((0, top // 2, top), aligned_numbers([low, (low + high) / 2, high]), strict=True))
    margin = max(map(len, labels.values()))
    columns = max(width - margin - 3, _NARROWEST)
    grid = [[" "] * columns for _ in range(top + 1)]
    for x, y in points:
        row = round(top * (y - low) / (high - low)) if top else 0
        grid[row][round((columns - 1) * (x - left) / (right - left))] = mark
    lines = [
        f"{labels.get(row, ''):>{margin}} {tick if row in labels else side} {''.join(grid[row])}"
        for row in range(top, -1, -1)
    ]
    first, last = f"{left:.12g}", f"{right:.12g}"
    ends = f"{first} {last:>{max(0, columns - len(first) - 1)}}"
    return [*lines, f"{'':{margin}} {corner}{floor * (columns + 1)}", f"{'':{margin}}   {ends}"]
