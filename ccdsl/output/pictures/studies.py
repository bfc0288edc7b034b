"""Draws the trade-off curve of a sweep, and the chart of a comparison."""

import math
from collections.abc import Iterable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.output.pictures.canvas import (
    BLUE,
    GREY,
    INK,
    VERDICTS,
    WIDTH,
    Picture,
    add_key,
    as_percent,
    new_picture,
    plain,
)
from ccdsl.output.pictures.mean_risk import draw_mean_risk
from ccdsl.output.report.digest import (
    aligned_numbers,
    frontier_points,
    objective_label,
    passed,
    tightest_chance,
    verdict_of,
    weakest_guarantee,
)
from ccdsl.output.report.figures import achieved, required

_MEANINGS = {"met": "passed the check", "undecided": "undecided", "violated": "failed the check"}


def frontier_picture(sweep: Sweep) -> Picture:
    pairs = sorted(zip(sweep.values, sweep.results, strict=True), key=lambda pair: pair[0])
    points = [(value, result) for value, result in pairs if result and result.objective is not None]
    some = next(filter(None, sweep.results), None)
    subject = (some and some.objective_name) or "The objective"
    panels = 2 if frontier_points(sweep) else 1
    picture = new_picture(f"{subject} as {sweep.name} varies", 4.4, WIDTH + 2.4 * (panels - 1))
    axes = picture.add_subplot(1, panels, 1)
    if panels > 1:
        draw_mean_risk(picture.add_subplot(1, 2, 2), sweep)
    line = [result.objective if result and passed(result) else None for _, result in pairs]
    axes.plot(
        [value for value, _ in pairs], [math.nan if objective is None else objective for objective in line], color=BLUE
    )
    for value, result in points:
        axes.plot([value], [result.objective or 0], markersize=6, **VERDICTS[verdict_of(result)])
    key = _verdict_key(result for _, result in points)
    for proved, label, marker in ((True, "proved bound", "_"), (False, "statistical bound", "+")):
        bounds = [
            (value, result.bound)
            for value, result in points
            if result.status == "feasible" and result.bound is not None and (result.bound_confidence == 1) == proved
        ]
        if bounds:
            key.append((axes.plot(*zip(*bounds, strict=True), marker, color=INK, markersize=9)[0], label))
    for proved, label, marker in ((True, "proved infeasible", "^"), (False, "no answer", "s")):
        without = [(value, result) for value, result in pairs if not result or result.objective is None]
        if values := [value for value, result in without if bool(result and result.status == "infeasible") == proved]:
            rug = axes.get_xaxis_transform()
            key.append(
                (axes.plot(values, [0.03] * len(values), marker, color=GREY, mfc="none", transform=rug)[0], label)
            )
    axes.set(xlabel=plain(sweep.name), ylabel=plain(objective_label(some), 45, 2) if some and some.sense else "")
    if not points:
        axes.set_yticks([])
    if all(isinstance(value, int) for value in sweep.values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif points and all(any(math.isclose(c.required, value) for c in result.chance) for value, result in points):
        axes.xaxis.set_major_formatter(as_percent)
    axes.grid()
    add_key(picture, key, min(len(key), 3))
    return picture


def comparison_picture(comparison: Comparison) -> Picture:
    rows = [(row.method, row.result) for row in comparison.rows if row.result and tightest_chance(row.result)]
    rows.sort(key=lambda row: _rank(row[1]))
    left_out = len(comparison.rows) - len(rows)
    title = "What each method achieves" + f" (not shown: {left_out} without a point)" * bool(left_out)
    picture = new_picture(title, 1.7 + 0.3 * max(len(rows), 2), 8.4)
    if not rows:
        picture.text(0.5, 0.5, "No method found a point.", ha="center", color=GREY)
        return picture
    results = [result for _, result in rows]
    panels = list(picture.subplots(1, 2 if results[0].sense else 1, sharey=True, squeeze=False).flat)
    panels[0].set_yticks(range(len(rows)), [plain(name, 30) for name, _ in rows])
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    chances = [chance for result in results if (chance := tightest_chance(result))]
    key = _verdict_key(results)
    if results[0].sense:
        objectives = [result.objective for result in results]
        _dots(panels[0], results, objectives, aligned_numbers(objectives))
        panels[0].set_xlabel(plain(objective_label(results[0]), 36, 2))
    axes = panels[-1]
    _dots(axes, results, [chance.probability for chance in chances], [achieved(chance) for chance in chances])
    for place, label in (*enumerate(map(weakest_guarantee, results)), (-0.9, "guarantee")):
        beside = axes.get_yaxis_transform() + ScaledTranslation(0.85, 0, picture.dpi_scale_trans)
        axes.text(1, place, label, transform=beside, va="center", fontsize=8.5, color=GREY if place < 0 else INK)
    for place, chance in enumerate(chances):
        axes.vlines(chance.required, place - 0.5, place + 0.5, color=INK, linewidth=1, zorder=1)
    levels = {required(chance.allowed_risk) for chance in chances}
    key.append((Line2D([], [], color=INK, linewidth=1), f"required: {min(levels)}" if len(levels) == 1 else "required"))
    axes.xaxis.set_major_formatter(as_percent)
    low, high = axes.get_xlim()
    axes.set_xticks([tick for tick in axes.get_xticks() if max(low, 0) <= tick <= min(high, 1 + 1e-12)])
    axes.set_xlabel("checked probability" + "\nof the tightest constraint" * (len(results[0].chance) > 1))
    add_key(picture, key, len(key))
    return picture


def _rank(result: Result) -> tuple[int, float]:
    cost = float(f"{result.objective or 0:.7g}") * (-1 if result.sense == "maximize" else 1)
    return list(VERDICTS).index(verdict_of(result)), cost


def _dots(axes: Axes, results: list[Result], values: list[float | None], labels: list[str]) -> None:
    for place, (result, value, label) in enumerate(zip(results, values, labels, strict=True)):
        if value is not None:
            # Rounded, or the axis of methods that tie would magnify a solver's noise.
            axes.plot([float(f"{value:.6g}")], [place], markersize=7, **VERDICTS[verdict_of(result)])
        axes.text(1.02, place, label, transform=axes.get_yaxis_transform(), va="center", fontsize=8.5)
    axes.margins(x=0.08)
    axes.locator_params(axis="x", nbins=4)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y")


def _verdict_key(results: Iterable[Result]) -> list[tuple[Artist, str]]:
    used = set(map(verdict_of, results))
    return [
        (Line2D([], [], linestyle="", **VERDICTS[verdict]), _MEANINGS[verdict])
        for verdict in VERDICTS
        if verdict in used
    ]
