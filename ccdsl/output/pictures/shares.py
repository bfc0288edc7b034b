"""Draws the risk allocation of joint chance constraints."""

import re
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ccdsl.api.result import Chance
from ccdsl.output.pictures.canvas import BLUE, INK, SKY, Picture, add_key, as_percent, new_picture, plain
from ccdsl.output.report.chances import worst_first
from ccdsl.output.report.figures import percent
from ccdsl.output.report.words import subscripted

_MOST_CONSTRAINTS = 3
_MOST_BARS = 12
_DETAILS = re.compile(r"(.*?) \((\w+ = .*|\w+ side)\)")


def allocation_picture(chances: Sequence[Chance]) -> Picture:
    shown = sorted(chances, key=worst_first)[:_MOST_CONSTRAINTS]
    title = "Risk allocation"
    if len(shown) < len(chances):
        title += f": the {len(shown)} tightest of {len(chances):,} constraints"
    heights = [1.2 + 0.34 * min(len(chance.shares), _MOST_BARS) for chance in shown]
    picture = new_picture(title, 0.8 + sum(heights), 8.0)
    for axes, chance in zip(
        picture.subplots(len(shown), squeeze=False, height_ratios=heights).flat, shown, strict=True
    ):
        _panel(axes, chance)
    add_key(picture, [(Line2D([], [], color=INK, linestyle="--", linewidth=1), "equal allocation")], 1)
    return picture


def _panel(axes: Axes, chance: Chance) -> None:
    allocation = sorted(chance.shares, key=lambda pair: -pair[1])
    shown, rest = allocation[:_MOST_BARS], allocation[_MOST_BARS:]
    comparison, labels = _common_and_distinct([inequality for inequality, _ in shown])
    axes.barh(range(len(shown)), [risk for _, risk in shown], 0.65, color=SKY, edgecolor=BLUE, linewidth=0.6)
    for place, (_, risk) in enumerate(shown):
        text = "< 0.001%" if 0 < risk < min(1e-5, chance.allowed_risk / 1000) else percent(risk)
        axes.text(1.02, place, text, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
    axes.set_yticks(range(len(shown)), [plain(label, 40, 2) for label in labels], fontsize=9)
    axes.axvline(chance.allowed_risk / len(allocation), color=INK, linestyle="--", linewidth=1)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(as_percent)
    others = f" ({len(rest):,} more take {percent(sum(risk for _, risk in rest))} in all)" if rest else ""
    axes.set_xlabel(f"allocated risk{others}")
    name, width = subscripted(chance.name, chance.index), 88 - min(max(map(len, labels)), 40)
    title = plain(f"{name}: {percent(chance.allowed_risk)} allowed, method {chance.method}", width, 2)
    axes.set_title(f"{title}\n{plain(comparison, width, 2)}".strip(), fontsize=9.5)


def _common_and_distinct(names: list[str]) -> tuple[str, list[str]]:
    """The comparison that all these inequalities come from, if any, and the index values that tell them apart."""
    matches = [match for name in names if (match := _DETAILS.fullmatch(name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return "", names
    return matches[0][1], [match[2] for match in matches]
