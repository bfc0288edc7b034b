"""Draws the true feasible region of a model with two variables, and each method's approximation of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from ccdsl.api.result import Result
from ccdsl.arrays import Floats
from ccdsl.output.pictures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Picture,
    add_key,
    new_picture,
    plain,
)
from ccdsl.output.report.digest import passed, tightest_chance, weakest_guarantee
from ccdsl.output.report.figures import achieved, number
from ccdsl.output.scenes.region import RegionScene, View
from ccdsl.program import Program

_FEASIBLE, _CHANCES_HOLD = "#bfe0f5", "#e6f1f9"
_COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, INK)
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 2.5)))
_MARKERS = "osD^vPX"
_MOST_NAMED_LIMITS = 10
_LABEL_BACKGROUND = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}


@dataclass(frozen=True, eq=False)
class PlottedMethod:
    """One method in the picture, with its answer and its reformulation. It has no result if the solver failed."""

    method: str
    result: Result | None
    point: Floats | None
    program: Program | None = None
    local: bool = False  # the program is an approximation that is valid only near the point


def region_picture(scene: RegionScene, entrants: Sequence[PlottedMethod]) -> Picture:
    traced = any(scene.views[0].outlines)
    title = "The true feasible region, and " + (
        "each method's approximation of it" if traced else "where the answer lies"
    )
    picture = new_picture(title, *((5.3, 7.2) if len(scene.views) == 1 else (4.9, 9.6)))
    styles: list[dict[str, Any]] = [
        {"color": colour, "linestyle": dashes, "marker": marker, "markeredgecolor": "white", "markersize": 8}
        for _, colour, dashes, marker in zip(entrants, cycle(_COLOURS), cycle(_DASHES), cycle(_MARKERS))
    ]
    panels = list(picture.subplots(1, len(scene.views), squeeze=False).flat)
    for axes, view in zip(panels, scene.views, strict=True):
        _draw_feasible_set(axes, view)
        _draw_methods(axes, view, entrants, styles)
        axes.set(xlim=view.across[[0, -1]], ylim=view.up[[0, -1]])
        axes.set(xlabel=plain(scene.names[0], 50), ylabel=plain(scene.names[1], 50))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=scene.relaxed))
    if len(panels) > 1:
        close = scene.views[1]
        corner, width, height = (close.across[0], close.up[0]), float(np.ptp(close.across)), float(np.ptp(close.up))
        panels[0].add_patch(Rectangle(corner, width, height, fill=False, edgecolor=INK, linewidth=0.7, zorder=6))
        panels[1].set_title("close-up of the box")
    key = _feasible_set_key(scene)
    key += _draw_objective(panels, scene.views, entrants)
    for entrant, style, outline in zip(entrants, styles, scene.views[0].outlines, strict=True):
        shown: dict[str, Any] = (
            style
            | ({} if outline and len(outline.path) else {"linestyle": ""})
            | ({"marker": ""} if entrant.point is None else {})
        )
        key.append((Line2D([], [], **shown), _label(entrant, outline.remark if outline else "")))
    picture.set_figheight(picture.get_figheight() + 0.22 * len(key) / len(panels))
    add_key(picture, key, len(panels))
    return picture


def _feasibility(view: View) -> Floats:
    """A function that is at least 0 where all but the equalities hold, scaled so that its contour interpolates well."""
    slacks = [
        -limit.excess / (np.nanmax(np.abs(limit.excess), initial=0) or 1) for limit in view.limits if not limit.equality
    ]
    return np.nan_to_num(np.min([view.margin, *(20 * slack for slack in slacks)], axis=0), nan=-1.0)


def _draw_feasible_set(axes: Axes, view: View) -> None:
    has_equality = any(limit.equality for limit in view.limits)
    feasible = _feasibility(view)
    for values, colour in ((view.margin, _CHANCES_HOLD), (feasible, _FEASIBLE))[: 1 if has_equality else 2]:
        axes.contourf(view.across, view.up, values, [-1e-12, np.inf], colors=[colour])
    crossing = [limit for limit in view.limits if (limit.excess < 0).any() and (limit.excess > 0).any()]
    equalities = sum(limit.equality for limit in view.limits)
    places = cycle((0.25, 0.75, 0.15, 0.85))
    for limit in crossing:
        lines = axes.contour(view.across, view.up, limit.excess, [0], colors=GREY, linewidths=0.8)
        if limit.equality and equalities == 1:
            holding = np.ma.masked_where(feasible < 0, limit.excess)
            axes.contour(view.across, view.up, holding, [0], colors=_FEASIBLE, linewidths=9, zorder=1.5)
        if limit.name and len(crossing) <= _MOST_NAMED_LIMITS + 4 and len(line := max(lines.allsegs[0], key=len)):
            x, y = line[int(next(places) * len(line))]
            side = "left" if x < view.across.mean() else "right"
            axes.text(
                x, y, plain(limit.name, 28), color=GREY, fontsize=8.5, ha=side, va="center", bbox=_LABEL_BACKGROUND
            )
    axes.plot(*view.whole.T, ".", color=INK, markersize=3)


def _draw_methods(axes: Axes, view: View, entrants: Sequence[PlottedMethod], styles: Sequence[dict[str, Any]]) -> None:
    size, taken = np.array([np.ptp(view.across), np.ptp(view.up)]), list[Floats]()
    for entrant, style, outline in zip(entrants, styles, view.outlines, strict=True):
        if outline:
            axes.plot(*outline.path.T, linewidth=1.7, color=style["color"], linestyle=style["linestyle"])
        if (point := entrant.point) is not None:
            # A marker that would hide an earlier one is drawn larger and behind it.
            hidden = sum(np.abs((point - other) / size).max() < 0.005 for other in taken)
            (marker,) = axes.plot(*point, zorder=5 - 0.01 * hidden, **style)
            marker.set_markersize(style["markersize"] + 3.5 * min(hidden, 4))
            taken.append(point)


def _draw_objective(
    panels: Sequence[Axes], views: Sequence[View], entrants: Sequence[PlottedMethod]
) -> list[tuple[Artist, str]]:
    """Draw the objective's contour through the best answer and its improving direction. Returns the key's entry."""
    placed = [(entrant.result, entrant.point) for entrant in entrants if entrant.result and entrant.point is not None]
    placed = [pair for pair in placed if passed(pair[0])] or placed
    if not placed or views[0].gain is None or not np.nanmax(views[0].gain) > np.nanmin(views[0].gain):
        return []
    sign = 1 if placed[0][0].sense == "maximize" else -1
    result, point = max(placed, key=lambda pair: sign * (pair[0].objective or 0))
    for axes, view in zip(panels, views, strict=True):
        assert view.gain is not None
        level = [sign * (result.objective or 0)]
        axes.contour(view.across, view.up, view.gain, level, colors=INK, linewidths=0.8, linestyles=[(0, (8, 4))])
        axes.set_box_aspect(0.9)
        node = np.abs(view.up - point[1]).argmin(), np.abs(view.across - point[0]).argmin()
        up, across = np.array(np.gradient(view.gain))[:, node[0], node[1]]
        if (length := np.hypot(across, up / 0.9)) > 0:
            arrow = {"arrowstyle": "<|-", "color": INK, "shrinkA": 0, "shrinkB": 5}
            tip = 34 * across / length, 34 * up / 0.9 / length
            axes.annotate("", tuple(point), tip, textcoords="offset points", arrowprops=arrow, zorder=4)
    label = f"{result.objective_name or 'objective'} = {number(result.objective or 0, 6)}; it improves along the arrow"
    return [(Line2D([], [], color=INK, linewidth=0.8, linestyle=(0, (8, 4))), label)]


def _feasible_set_key(scene: RegionScene) -> list[tuple[Artist, str]]:
    view = scene.views[0]
    relaxed = " with integrality relaxed" * scene.relaxed
    basis = f" ({scene.basis})" if scene.basis else ""
    absent = "" if (_feasibility(view) >= 0).any() else ": none was seen here"
    key: list[tuple[Artist, str]] = [(Patch(color=_FEASIBLE), f"true feasible region{relaxed}{basis}{absent}")]
    if any(((view.margin >= 0) & ((limit.excess > 0) | limit.equality)).any() for limit in view.limits):
        key.append((Patch(color=_CHANCES_HOLD), "the chance constraints hold, but not all the others"))
    if view.limits:
        key.append((Line2D([], [], color=GREY, linewidth=0.8), "ordinary constraints and bounds"))
    if len(view.whole):
        key.append((Line2D([], [], color=INK, marker=".", markersize=3, linestyle=""), "feasible integer points"))
    return key


def _label(entrant: PlottedMethod, remark: str) -> str:
    result = entrant.result
    if result is None or entrant.point is None:
        why = f"status {result.status}" if result else "the solver failed"
        return f"{entrant.method}: no answer ({why})" + f"; {remark}" * bool(remark)
    facts = [] if result.objective is None else [number(result.objective, 6)]
    if chance := tightest_chance(result):
        facts += [f"achieves {achieved(chance)} ({chance.verdict})", f"guarantee {weakest_guarantee(result)}"]
    remarks = ["the line is its local approximation at this point"] * entrant.local + [remark] * bool(remark)
    return "; ".join([f"{entrant.method}: {', '.join(facts)}", *remarks])
