"""The `NAME=VALUES` of a sweep. The arithmetic is decimal, so that 0.8 + 0.05 is 0.85."""

import re
from decimal import Decimal
from typing import NoReturn

import ccdsl

_MOST_VALUES = 1000
_USUAL_STEPS = 10
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?%?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d+")
_FORMS = "write it like level=0.8:0.99, level=80%:99%:1% or level=0.9,0.95,0.99"


def sweep_values(written: str, count: int | None) -> tuple[str, list[float]]:
    name, _, text = (part.strip() for part in written.partition("="))
    if not name or not text:
        _refuse(f"`{written}` needs a name and values")
    parts = [part.strip() for part in text.split(":" if ":" in text else ",")]
    numbers, whole = list(map(_number, parts)), all(map(_WHOLE.fullmatch, parts))
    if count is not None and (":" not in text or len(parts) != 2):
        _refuse("--steps goes with a range that has no step of its own", "write it like level=0.8:0.99 --steps 5")
    if ":" in text:
        numbers = _range(numbers, count, whole)
    return name, [int(number) if whole and number == int(number) else float(number) for number in numbers]


def _number(text: str) -> Decimal:
    if not _NUMBER.fullmatch(text) or len(text) > 40:
        _refuse(f"`{text}` is not a number" if text else "a number is missing among the values")
    return Decimal(text[:-1]) / 100 if text.endswith("%") else Decimal(text)


def _range(numbers: list[Decimal], count: int | None, whole: bool) -> list[Decimal]:
    """The values of a range, which always includes both ends and may run downwards."""
    if len(numbers) > 3:
        _refuse("a range is FIRST:LAST or FIRST:LAST:STEP")
    first, last = numbers[:2]
    span = abs(last - first)
    if count is not None and not 2 <= count <= _MOST_VALUES:
        _refuse(f"--steps must be from 2 to {_MOST_VALUES:,}, not {count}", "")
    if not span:
        return [first]
    if count is not None:
        places = 0 if whole and span >= count - 1 else 2 - (span / (count - 1)).adjusted()
        inner = (first + (last - first) * place / (count - 1) for place in range(1, count - 1))
        return [first, *(value.scaleb(places).to_integral_value().scaleb(-places) for value in inner), last]
    if len(numbers) == 2:
        step = max(_round_step(span), Decimal(whole and span > 1))
        low, high = sorted(numbers)
        multiples = (step * times for times in range(int(low / step) - 1, int(high / step) + 2))
        return sorted([low, *(value for value in multiples if low < value < high), high], reverse=last < first)
    step = abs(numbers[2])
    if not step or span / step > _MOST_VALUES:
        _refuse(f"a step of {numbers[2]} gives more than {_MOST_VALUES:,} values", "take a larger step")
    if step > span:
        _refuse(f"the step, {numbers[2]}, is longer than the range", "a range is FIRST:LAST:STEP, with the step last")
    values = (first + step.copy_sign(last - first) * times for times in range(int(span / step) + 1))
    return list(dict.fromkeys([*values, last]))


def _round_step(span: Decimal) -> Decimal:
    """The smallest step of 1, 2 or 5 times a power of ten that covers the span in about ten steps."""
    least = span / _USUAL_STEPS
    return next(step for digit in (1, 2, 5, 10) if (step := Decimal(digit).scaleb(least.adjusted())) >= least)


def _refuse(message: str, hint: str = _FORMS) -> NoReturn:
    raise ccdsl.InputError(ccdsl.Diagnostic("bad-argument", message, hint=hint))
