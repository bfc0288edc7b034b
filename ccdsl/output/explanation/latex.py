"""An explanation as beamer slides, with one frame for each step."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from ccdsl.output.explanation.notation import Math, escaped, formula
from ccdsl.output.explanation.steps import Item, Line, Quotation, Section
from ccdsl.output.explanation.text import NO_CHANCE

_PREAMBLE = r"""\documentclass[aspectratio=169,10pt,t]{beamer}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usefonttheme[onlymath]{serif}
\setbeamertemplate{navigation symbols}{}
\setbeamertemplate{frametitle continuation}[from second]
\setlength{\parskip}{0.6ex}
% A displayed formula that may break across lines.
\newcommand{\ccrow}[1]{{\par\raggedright\leftskip=3em\parindent=-1.5em\indent#1\par}}
\begin{document}"""
# What prose may contain: a name in backticks, or a piece of mathematical notation.
_CODE_OR_MATH = re.compile(
    r"(`[^`]*`|sqrt\((?:[\w^ +-]|\([\w-]+\))*\)|g_i\(x, xi\)|\b(?:xi|Phi)\b(?:_j)?|\b[a-zA-Z]\w?[_^]\w\b|[<>]=)"
)


def _words(text: str) -> str:
    """Prose as LaTeX, with names in typewriter type and notation in math mode."""
    parts = enumerate(_CODE_OR_MATH.split(text))
    return "".join(
        escaped(part) if not place % 2 else _code(part[1:-1]) if part[0] == "`" else f"${formula(part).latex}$"
        for place, part in parts
    )


def _code(text: str) -> str:
    return rf"\texttt{{{escaped(text)}}}"


def _line(line: Line) -> str:
    if isinstance(line, Math):
        return rf"\ccrow{{${line.latex}$}}"
    if isinstance(line, Quotation):
        return rf"\ccrow{{\small{_code(line.text.strip())}}}"
    if isinstance(line, Item):
        return r"\item " + (rf"${line.math.latex}$ \quad ({_words(line.words)})" if line.math else _words(line.words))
    return _words(line) + r"\par"


def _frames(section: Section) -> Iterator[str]:
    for place, step in enumerate(section.steps, 1):
        yield rf"\begin{{frame}}[allowframebreaks]{{{_code(section.title)}: {place}. {_words(step.title)}}}"
        for listed, lines in groupby(step.lines, lambda line: isinstance(line, Item)):
            yield from [r"\begin{itemize}"] * listed + list(map(_line, lines)) + [r"\end{itemize}"] * listed
        yield "\\end{frame}\n"


def as_latex(sections: Sequence[Section]) -> str:
    frames = [line for section in sections for line in _frames(section)]
    return "\n".join([_PREAMBLE, *(frames or [rf"\begin{{frame}}{NO_CHANCE}\end{{frame}}"]), r"\end{document}"])
