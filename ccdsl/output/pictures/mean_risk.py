"""Draws the mean-risk frontier of a sweep."""

from matplotlib.axes import Axes

from ccdsl.api.studies import Sweep
from ccdsl.output.pictures.canvas import BLUE, GREY, VERDICTS, plain
from ccdsl.output.report.digest import frontier_points, passed, verdict_of

_CLEARANCE = 0.09  # between two labels, as a fraction of the axes


def draw_mean_risk(axes: Axes, sweep: Sweep) -> None:
    assert sweep.frontier is not None
    points = frontier_points(sweep)
    checked = [point for point in points if passed(point.result)]
    axes.plot([point.risk for point in checked], [point.mean for point in checked], color=BLUE)
    for point in points:
        axes.plot([point.risk], [point.mean], markersize=6, **VERDICTS[verdict_of(point.result)])
    axes.margins(0.12)
    axes.autoscale_view()
    labelled = list[complex]()
    for point in (points[0], points[-1], *points[1:-1]):
        place = complex(*axes.transLimits.transform((point.risk, point.mean)))
        if all(abs(place - other) > _CLEARANCE for other in labelled):
            labelled.append(place)
            # The label goes to the side on which the curve is not.
            is_rising = (points[-1].risk - points[0].risk) * (points[-1].mean - points[0].mean) > 0
            offset = (6, -10) if is_rising else (6, 4)
            at = (point.risk, point.mean)
            axes.annotate(f"{point.value:.6g}", at, offset, textcoords="offset points", color=GREY, fontsize=8.5)
    axes.set(xlabel=plain(sweep.frontier.risk_name, 45, 2), ylabel=plain(sweep.frontier.mean_name, 45, 2))
    axes.set_title(plain(f"Mean against risk, labelled by {sweep.name}", 45, 2))
    axes.locator_params(axis="x", nbins=5)
    axes.grid()
