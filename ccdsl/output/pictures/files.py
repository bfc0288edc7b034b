"""Pictures as the content of files."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ccdsl.diagnostics import Diagnostic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def picture_file(picture: Figure, suffix: str) -> tuple[bytes, list[Diagnostic]]:
    """The content of a picture's file, and a warning if some letters cannot be shown."""
    from ccdsl.output.pictures.canvas import add_fallback_fonts, rendered

    warnings = []
    if suffix != ".svg" and (missing := add_fallback_fonts(picture)):
        message = f"no installed font has the letters {missing[:20]}, so the picture shows boxes for them"
        hint = "install a font that has them, or write an .svg file, whose viewer chooses the fonts"
        warnings.append(Diagnostic("missing-font", message, hint=hint, severity="warning"))
    return rendered(picture, suffix.removeprefix(".")), warnings
