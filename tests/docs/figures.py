"""Whether what a page shows and says agrees with what was printed."""

import math
import re

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?%?")
_TIME_OR_SIZE = re.compile(r"\b\d+\.\ds\b|\b\d+k?x\d+k?\b")
_FROM_SAMPLES = re.compile(r"Monte Carlo|samples|held-out")
_SUM = re.compile(r"`((?:[-+*/^(). \d]|sqrt|ln)+) = ([\d.]+)`")


def value(figure):
    return float(figure.replace(",", "").removesuffix("%"))


def rounds_to(exact, figure):
    decimals = len(figure.removesuffix("%").partition(".")[2])
    return abs(exact - value(figure)) <= 0.5000001 * 10**-decimals


def first_difference(shown, printed):
    """The first run of shown lines that is not in the output, in order. Spacing, times and sizes do not count."""
    sampled = bool(_FROM_SAMPLES.search(printed))
    words, position = _words(printed), 0
    passages = re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)
    for number, passage in enumerate(passages):
        wanted = _words(passage)
        starts = range(position, len(words) - len(wanted) + 1)
        if number == 0:
            starts = starts[:1]
        if number == len(passages) - 1:
            starts = [start for start in starts if start + len(wanted) == len(words)]
        for start in starts:
            if all(_same(word, words[start + offset], sampled) for offset, word in enumerate(wanted)):
                position = start + len(wanted)
                break
        else:
            return passage
    return None


def wrong_sums(prose):
    """Arithmetic in code spans, such as `6 * 20 = 120`, that does not come out."""
    functions = {"sqrt": math.sqrt, "ln": math.log}
    return [
        f"{left} = {right}"
        for left, right in _SUM.findall(prose)
        if not rounds_to(eval(left.replace("^", "**"), functions), right)
    ]


def unsupported_figures(prose, evidence):
    """Numbers in the prose that are no rounding of any in the evidence or in a sum. Whole ones under 100 are free."""
    known = {abs(value(figure)) for figure in NUMBER.findall(evidence)}
    known |= {float(result) for _, result in _SUM.findall(prose)}
    quoted = NUMBER.findall(re.sub(r"`[^`]*`|\]\([^)]*\)", "", prose))
    return [
        figure
        for figure in quoted
        if ("." in figure or value(figure) > 100) and not any(rounds_to(number, figure) for number in known)
    ]


def _words(text):
    return re.findall(rf"{NUMBER.pattern}|\w+|\S", _TIME_OR_SIZE.sub("", text))


def _same(shown, printed, sampled):
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    if shown.endswith("%"):
        return abs(value(shown) - value(printed)) <= (0.3 if sampled else 0.011)
    return math.isclose(value(shown), value(printed), rel_tol=1e-2 if sampled else 2e-4)
