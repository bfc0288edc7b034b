"""Draws the distribution of each random inequality's slack at the answer, with the violating tail shaded."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ccdsl.arrays import Floats
from ccdsl.output.pictures.canvas import BLUE, GREY, INK, RED, SKY, Picture, add_key, as_percent, new_picture, plain
from ccdsl.output.report.figures import percent
from ccdsl.output.scenes.rows import SlackScene

_MOST_ATOMS = 60  # with more distinct values, a distribution is drawn as a histogram
_HOLDS: dict[str, Any] = {"facecolor": SKY, "edgecolor": BLUE, "linewidth": 0}
_FAILS: dict[str, Any] = {"facecolor": RED, "edgecolor": "white", "linewidth": 0, "hatch": "////"}


def slack_picture(scenes: Sequence[SlackScene], count: int) -> Picture:
    title = "The random inequality at the answer" if count == 1 else "Random inequalities at the answer, riskiest first"
    if len(scenes) < count:
        title = f"The {len(scenes)} riskiest of {count:,} random inequalities at the answer"
    columns = 1 if len(scenes) <= 3 else 2
    lines = math.ceil(len(scenes) / columns)
    height = 2.7 if any(scene.slack is not None for scene in scenes) else 1.5
    picture = new_picture(title, 0.8 + lines * height, 7.2 if columns == 1 else 9.0)
    for place, scene in enumerate(scenes, 1):
        _panel(picture.add_subplot(lines, columns, place), scene, 84 if columns == 1 else 54)
    if any(scene.slack is not None for scene in scenes):
        add_key(picture, [(Patch(**_FAILS), "violated"), (Patch(**_HOLDS), "satisfied")], 2)
    return picture


def _panel(axes: Axes, scene: SlackScene, width: int) -> None:
    allowed = "" if scene.allowed is None else f": {percent(scene.allowed)} allowed{' jointly' * scene.joint}"
    finding = "" if math.isnan(scene.risk) else f"violation probability {percent(scene.risk)} ({scene.basis})"
    lines = plain(scene.constraint + allowed, width), plain(scene.inequality, width, 2), plain(finding, width, 2)
    axes.set_title("\n".join(filter(None, lines)), fontsize=9.5)
    if scene.slack is None or not len(slack := scene.slack[np.isfinite(scene.slack)]):
        remark = scene.remark if scene.slack is None else "The inequality has no finite value at this point."
        axes.text(0.5, 0.5, plain(remark, width - 6, 3), ha="center", va="center", color=GREY, style="italic")
        axes.set(xticks=[], yticks=[], facecolor="#f3f3f3")
        axes.spines[:].set_visible(False)
        return
    unit = np.abs(slack).max() or 1.0
    values, counts = np.unique(np.round(slack / unit, 9), return_counts=True)
    shown = len(slack)
    if len(values) <= min(_MOST_ATOMS, max(len(slack) // 2, 1)):
        _atoms(axes, values * unit, counts / len(scene.slack))
    else:
        shown = _histogram(axes, slack, len(scene.slack))
    axes.axvline(0, color=INK, linewidth=1, zorder=1)
    axes.set_ylim(bottom=0)
    axes.locator_params(nbins=6)
    unseen = 1 - shown / len(scene.slack)
    beyond = f"; {percent(float(f'{unseen:.2g}'))} not shown" if unseen > 0.003 else ""
    axes.set_xlabel(f"slack ({scene.remark}{beyond})")


def _atoms(axes: Axes, values: Floats, weights: Floats) -> None:
    for chosen, colour, marker in ((values < 0, RED, "X"), (values >= 0, BLUE, "o")):
        axes.vlines(values[chosen], 0, weights[chosen], color=colour, linewidth=2)
        axes.plot(values[chosen], weights[chosen], marker, color=colour, markersize=6)
    axes.margins(y=0.1)
    axes.yaxis.set_major_formatter(as_percent)
    axes.set_ylabel("probability")


def _histogram(axes: Axes, slack: Floats, total: int) -> int:
    """Draw a histogram in which no bar straddles zero, and return how many samples it shows."""
    least, first, third, most = np.quantile(slack, [0.0002, 0.25, 0.75, 0.9998])
    if third > first:  # a heavy tail would squeeze all the rest into one bar
        least, most = max(least, min(first, 0) - 5 * (third - first)), min(most, third + 5 * (third - first))
    if most <= least:
        least, most = slack.min(), slack.max()
    step = (most - least) / np.clip(np.sqrt(len(slack)), 8, 90)
    values = np.unique(slack)
    if len(values) < len(slack) / 20 and (gap := np.median(np.diff(values))) > step / 20:
        step = gap * math.ceil(step / gap)  # bars that hold unequal numbers of lattice points would look like a comb
    first_bar = math.floor(least / step)
    bars = np.floor(slack / step + 1e-9 * (slack > 0) + 1e-9 * (slack < -step / 2)) - first_bar
    count = math.floor(most / step) - first_bar + 1
    counts = np.bincount(bars[(bars >= 0) & (bars < count)].astype(int), minlength=count)
    edges, failing = (first_bar + np.arange(count + 1)) * step, min(max(-first_bar, 0), count)
    for start, stop, style in ((0, failing, _FAILS), (failing, count, _HOLDS)):
        if start < stop:
            axes.stairs(counts[start:stop] / total / step, edges[start : stop + 1], fill=True, **style)
    axes.use_sticky_edges = False
    axes.set_ylabel("density")
    return int(counts.sum())
