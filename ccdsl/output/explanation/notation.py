"""Mathematical expressions in plain text and in LaTeX at once, so that the terminal and the slides agree."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

GLUE = "\x00"  # a non-breaking space in plain text
_LONGEST_ROOT = 48  # characters under a root sign, which cannot break across lines
_ESCAPES = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}", '"': r"\textquotedbl{}",
    "[": "{[}", "]": "{]}", "-": "-{}",
}  # fmt: skip
_SYMBOLS = {
    "<=": r"\le ", ">=": r"\ge ", "<": "<", "*": r"\cdot ", "...": r"\dots ", ",": r",\allowbreak\ ", "xi": r"\xi ",
    "Phi": r"\Phi ", "sum": r"\sum ", "prod": r"\prod ", "min": r"\min ", "max": r"\max ", "ln": r"\ln ",
    "exp": r"\exp ", "log": r"\ln ", "where": r"\text{ where }",
    "and": r"\quad\text{and}\quad ",
    "without": r"\setminus ", "for": r"\text{ for }", "all": r"\text{all }",
}  # fmt: skip
_TOKEN = re.compile(r"sqrt\(|abs\(|[_^]-?[A-Za-z0-9]+|_\([\w-]+\)|[A-Za-z]+|[<>]=|\.\.\.|\S")


@dataclass(frozen=True)
class Math:
    """One expression in both notations."""

    text: str
    latex: str

    def __add__(self, other: Math) -> Math:
        return Math(self.text + other.text, self.latex + other.latex)

    def between(self, parts: Sequence[Math]) -> Math:
        """The parts joined with this as the separator, like `str.join`."""
        return Math(self.text.join(part.text for part in parts), self.latex.join(part.latex for part in parts))


NOTHING, TIMES, COMMA = Math("", ""), Math("*", r"\,"), Math(", ", r",\allowbreak\ ")
PLUS, MINUS = Math(f" +{GLUE}", " + "), Math(f" -{GLUE}", " - ")
AT_MOST, AT_LEAST, EQUALS = Math(f" <={GLUE}", r" \le "), Math(f" >={GLUE}", r" \ge "), Math(f" ={GLUE}", " = ")


def escaped(text: str) -> str:
    """Text escaped for LaTeX. A character that pdflatex cannot typeset is given by its code point."""
    return "".join(
        _ESCAPES.get(sign, sign) if " " <= sign <= "~" or "À" <= sign <= "ÿ" else f"<U+{ord(sign):04X}>"
        for sign in text
    )


def figure(value: float) -> str:
    return f"{value + 0.0:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value + 0.0:.5g}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.14g}%"


def number(value: float) -> Math:
    mantissa, _, exponent = (text := figure(value)).partition("e")
    return Math(text, rf"{mantissa}\times 10^{{{int(exponent)}}}" if exponent else text.replace("inf", r"\infty "))


def name(written: str) -> Math:
    """A name such as `blend[s1, type2]`. In LaTeX its labels become a subscript."""
    parts = re.fullmatch(r"(\w+)(?:\[(.*)\])?", written, re.DOTALL)
    if parts is None:
        return bracketed(Math(written.replace(" ", GLUE), rf"\texttt{{{escaped(written)}}}"))
    labels = "" if parts[2] is None else rf"_{{\text{{{escaped(parts[2])}}}}}"
    return Math(written.replace(" ", GLUE), rf"\text{{\itshape {escaped(parts[1])}}}{labels}")


def quoted(written: str) -> Math:
    """Text of the model that stands for a number, such as a statistic. In LaTeX it may break at its spaces."""
    return Math(written, r"\allowbreak\ ".join(rf"\texttt{{{escaped(word)}}}" for word in written.split()))


def remark(words: str) -> Math:
    return Math(words.replace(" ", GLUE), rf"\text{{{escaped(words)}}}")


def bracketed(inner: Math) -> Math:
    return Math("(", "(") + inner + Math(")", ")")


def call(function: str, inner: Math) -> Math:
    return Math(function, rf"\operatorname{{{function}}}") + bracketed(inner)


def power(base: Math, exponent: float) -> Math:
    return Math(f"{base.text}^{figure(exponent)}", f"{base.latex}{{}}^{{{number(exponent).latex}}}")


def root(inner: Math) -> Math:
    short = len(inner.text) <= _LONGEST_ROOT
    return Math(f"sqrt({inner.text})", rf"\sqrt{{{inner.latex}}}" if short else rf"\bigl({inner.latex}\bigr)^{{1/2}}")


def formula(text: str) -> Math:
    """A formula that a method states in the plain notation of `reformulations/derivation.py`."""
    pieces, closers = [], []
    for token in _TOKEN.findall(text):
        if token.endswith("("):
            opener, closer = {"sqrt(": (r"\sqrt{", "}"), "abs(": (r"\lvert ", r"\rvert "), "(": ("(", ")")}[token]
            pieces.append(opener)
            closers.append(closer)
        elif token == ")":
            pieces.append(closers.pop())
        elif token[0] in "_^":
            pieces.append(f"{token[0]}{{{token[1:].strip('()')}}}")
        else:
            pieces.append(_SYMBOLS.get(token, rf"\mathrm{{{token}}}" if len(token) > 1 else token))
    return Math(text, "".join(pieces))
