"""What all pictures share: colours, fonts, plain-text labels, and reproducible files."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ccdsl.diagnostics import Diagnostic
from ccdsl.output.report.figures import number
from ccdsl.output.report.words import printable

# The palette of Okabe and Ito. No picture relies on colour alone.
BLUE, SKY, RED, ORANGE, GREEN, PURPLE = "#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#CC79A7"
INK, GREY = "#222222", "#666666"
WIDTH = 7.2  # inches

VERDICTS: dict[str, dict[str, Any]] = {
    "met": {"marker": "o", "color": BLUE},
    "undecided": {"marker": "D", "color": ORANGE, "markerfacecolor": "white"},
    "violated": {"marker": "X", "color": RED},
}

_FONT = "DejaVu Sans"  # comes with matplotlib
_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "ccdsl",
    "pdf.fonttype": 42,
}
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """A figure that a notebook can show although it was made without pyplot."""

    warnings: tuple[Diagnostic, ...] = ()  # of the model, if it was read for this picture

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


@contextmanager
def house_style() -> Iterator[None]:
    """Use the package's style, whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]):
        yield


def new_picture(title: str, height: float, width: float = WIDTH) -> Picture:
    picture = Picture(figsize=(width, height))
    picture.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
    picture.suptitle(plain(title, int(10 * width), 2), x=0.01, ha="left", fontsize=11, fontweight="bold")
    return picture


def add_key(picture: Figure, entries: Sequence[tuple[Artist, str]], columns: int) -> None:
    handles, labels = zip(*entries, strict=True)
    width = int(13 * picture.get_figwidth() / columns)
    labels = tuple(plain(label, width, 3) for label in labels)
    picture.legend(handles, labels, loc="outside lower left", ncols=columns, handlelength=3)


def as_percent(value: float, place: float) -> str:
    """A tick formatter for percentages."""
    return f"{number(round(100 * value, 12))}%"


def plain(text: str, width: int = 80, lines: int = 1) -> str:
    """A wrapped label that is never read as mathematics.

    A long one loses its middle, since a name ends in its index.
    """
    text = printable(text, "utf-8")
    kept, wrapped = width * lines, textwrap.wrap(text, width)
    while len(wrapped) > lines:
        kept -= 2
        wrapped = textwrap.wrap(f"{text[: kept // 2]}\u2026{text[-(kept // 2) :]}", width)
    return "\n".join(wrapped).replace("$", r"\$")


def add_fallback_fonts(picture: Figure) -> str:
    """Add fallback fonts for the letters that the default font lacks, and return the letters that no font has."""
    texts = picture.findobj(Text)
    missing = {ord(letter) for text in texts for letter in text.get_text() if not letter.isascii()}
    families = [_FONT]
    missing -= FT2Font(font_manager.findfont(_FONT)).get_charmap().keys()
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname)):
        if not missing or font.name.startswith("Last Resort") or font.style != "normal":
            continue
        try:
            covered = missing & FT2Font(font.fname).get_charmap().keys()
        except (OSError, RuntimeError):  # matplotlib's list of fonts may be out of date
            continue
        families += [font.name] * bool(covered)
        missing -= covered
    for text in texts:
        text.set_fontfamily([*families, "sans-serif"])
    return "".join(map(chr, sorted(missing)))


def rendered(picture: Figure, kind: str, dpi: int = 160) -> bytes:
    content = io.BytesIO()
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        picture.savefig(content, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return content.getvalue()
