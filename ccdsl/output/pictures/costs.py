"""Draws the distribution of the cost at the answer, with its mean, VaR and CVaR, and the bad tail shaded."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ccdsl.arrays import Floats, sum_by
from ccdsl.output.pictures.canvas import BLUE, INK, PURPLE, RED, SKY, Picture, add_key, as_percent, new_picture, plain
from ccdsl.output.report.figures import number, percent
from ccdsl.output.scenes.costs import CostScene
from ccdsl.verify.statistics.summaries import weighted_quantile

_MOST_ATOMS = 60  # with more distinct values, a distribution is drawn as a histogram
_HEAVY_ATOM = 0.03  # one value with this probability is drawn apart, as it would dwarf the bars
_BODY: dict[str, Any] = {"facecolor": SKY, "edgecolor": BLUE, "linewidth": 0}
_TAIL: dict[str, Any] = {"facecolor": RED, "edgecolor": "white", "linewidth": 0, "hatch": "////"}
_LINES = ((INK, "-"), (INK, "--"), (PURPLE, "-."))


def cost_picture(scene: CostScene) -> Picture:
    picture = new_picture(f"The distribution of {scene.name} at the answer", 4.3)
    axes, unit = picture.add_subplot(), np.abs(scene.values).max() or 1.0
    values, place = np.unique(np.round(scene.values / unit, 12) * unit, return_inverse=True)
    weights, unseen = sum_by(place, scene.weights, len(values)), 0.0
    if len(values) <= (_MOST_ATOMS if scene.is_listed else min(_MOST_ATOMS, len(place) // 2)):
        _atoms(axes, scene, values, weights)
    else:
        unseen = _histogram(axes, scene, values, weights)
    level, share, end = percent(1 - scene.risk), percent(scene.risk), "highest" if scene.sign > 0 else "lowest"
    labels = "mean", f"VaR {level}", f"CVaR {level}"
    meanings = "", f": where the {end} {share} begin", f": the mean of the {end} {share}"
    key: list[tuple[Artist, str]] = []
    for mark, (colour, style), label, meaning in zip(scene.marks, _LINES, labels, meanings, strict=True):
        if math.isfinite(mark):
            shown = f"= {number(mark)}" if scene.are_exact else f"\u2248 {number(float(f'{mark:.4g}'))}"
            line = axes.axvline(mark, color=colour, linestyle=style, linewidth=1.4)
            key.append((line, f"{label} {shown}{meaning}"))
    axes.set_ylim(bottom=0)
    axes.locator_params(nbins=6)
    beyond = f"; {percent(float(f'{unseen:.2g}'))} not shown" if unseen > 0.003 else ""
    axes.set_xlabel(plain(f"{scene.name} ({scene.source}{beyond})", 90))
    add_key(picture, key, 1)
    return picture


def _atoms(axes: Axes, scene: CostScene, values: Floats, weights: Floats) -> None:
    is_bad = scene.sign * (values - scene.marks[1]) >= -1e-9 * np.abs(values).max()
    for chosen, colour, marker in ((is_bad, RED, "X"), (~is_bad, BLUE, "o")):
        axes.vlines(values[chosen], 0, weights[chosen], color=colour, linewidth=2)
        axes.plot(values[chosen], weights[chosen], marker, color=colour, markersize=6)
    axes.margins(y=0.1)
    axes.yaxis.set_major_formatter(as_percent)
    axes.set_ylabel("probability")


def _histogram(axes: Axes, scene: CostScene, values: Floats, weights: Floats) -> float:
    """Draw a histogram in which no bar straddles the VaR, and return the probability that it leaves out."""
    is_heavy = (weights >= _HEAVY_ATOM) & (len(scene.values) * weights > 10)
    if weights[is_heavy].sum() > 0.999 or is_heavy.sum() > 4:
        is_heavy[:] = False
    light, mass, at_risk = values[~is_heavy], weights[~is_heavy], scene.marks[1]
    most, third, first, least = (
        weighted_quantile(light, mass / mass.sum(), risk) for risk in (2e-4, 0.25, 0.75, 0.9998)
    )
    if third > first:  # a heavy tail would squeeze all the rest into one bar
        least, most = max(least, first - 5 * (third - first)), min(most, third + 5 * (third - first))
    least, most = float(np.nanmin([least, *scene.marks])), float(np.nanmax([most, *scene.marks]))
    step = (most - least or float(np.ptp(values))) / np.clip(np.sqrt(len(scene.values)), 8, 90)
    if len(light) < len(scene.values) / 20 and (gap := np.median(np.diff(light))) > step / 20:
        step = gap * math.ceil(step / gap)  # bars that hold unequal numbers of lattice points would look like a comb
    first_bar = math.floor((least - at_risk) / step)
    count = math.floor((most - at_risk) / step) - first_bar + 1
    bars = np.floor((light - at_risk) / step + 1e-7 * scene.sign) - first_bar
    is_shown = (bars >= 0) & (bars < count)
    heights = sum_by(bars[is_shown].astype(int), mass[is_shown], count) / step
    edges, split = at_risk + (first_bar + np.arange(count + 1)) * step, min(max(-first_bar, 0), count)
    for (start, stop), style in zip(((0, split), (split, count)), (_BODY, _TAIL)[:: scene.sign], strict=True):
        if start < stop:
            axes.stairs(heights[start:stop], edges[start : stop + 1], fill=True, **style)
    top = 1.1 * heights.max()
    for value, weight in zip(values[is_heavy].tolist(), weights[is_heavy].tolist(), strict=True):
        axes.vlines(value, 0, top, color=BLUE, linewidth=2.5)
        axes.plot(value, top, "^", color=BLUE, markersize=7)
        text, side = f"{percent(float(f'{weight:.2g}'))} at one value", "right" if 2 * value > least + most else "left"
        axes.annotate(text, (value, top), (0, 7), textcoords="offset points", ha=side, color=BLUE)
    axes.use_sticky_edges = False
    axes.margins(y=0.12)
    axes.set_ylabel("density")
    return float(mass[~is_shown].sum())
