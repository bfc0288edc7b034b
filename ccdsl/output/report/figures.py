"""Formats numbers and probabilities, so that rounding never overstates a result."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from ccdsl.api.result import Chance, Result

_WIDE = Context(prec=400)  # holds 1 minus any float
_PLACES = range(2, 13)  # of a percentage
_LOW_LEVEL = 1e-3  # under it, significant digits count and not decimal places
_LEAST_PERCENTAGE = 1e-6  # a smaller probability is written with an exponent
_EXACT, _NOISE = 1e-6, 1e-12  # relative and absolute widths of an interval that are only rounding
_TINY_RISK = 1e-9  # under it, a run of nines is harder to read than the risk itself


def number(value: float, digits: int = 7) -> str:
    """The value to `digits` significant digits, but with every digit of its integer part."""
    rounded = float(f"{value:.{digits}g}")
    if 10**digits <= abs(rounded) < 1e15:
        return f"{value:,.0f}"
    return f"{rounded + 0.0:,.{digits}g}"


def percent(fraction: float) -> str:
    return f"{number(100 * fraction, 3)}%"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def chance_figure(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """A probability to seven digits, or near certainty as `1 - risk`, so that nothing short of 1 is shown as 1."""
    if 0 < 1 - value < 1e-6:
        opposite = {ROUND_FLOOR: ROUND_CEILING, ROUND_CEILING: ROUND_FLOOR}.get(rounding, rounding)
        return f"1 - {float(Context(3, opposite).create_decimal(repr(1 - value))):g}"
    return number(float(Context(7, rounding).create_decimal(repr(value))))


def is_estimate(interval: tuple[float, float]) -> bool:
    """Whether its ends are far enough apart to show in a report."""
    return interval[1] - interval[0] > max(_EXACT * max(map(abs, interval)), _NOISE)


def estimate_digits(value: float, interval: tuple[float, float] | None) -> int:
    """The significant digits that show a value down to the second digit of its interval's width."""
    if not (value and interval and is_estimate(interval)):
        return 7
    return min(7, max(2, 2 + Decimal(value).adjusted() - Decimal(interval[1] - interval[0]).adjusted()))


def is_probability(result: Result) -> bool:
    """Whether the whole objective is the probability of an event."""
    objective = result._model and result._model.objective
    return bool(objective and objective.event and result.objective_interval)


def objective_figure(result: Result) -> str:
    """The objective after "=", or after "is at least" or "is at most" if only a limit on a probability is known."""
    value, interval = result.objective, result.objective_interval
    assert value is not None
    if interval is None or not is_probability(result):
        return f"= {number(value, estimate_digits(value, interval))}"
    if interval[0] < interval[1] and value == interval[result.sense == "minimize"]:
        is_lower = result.sense == "maximize"
        return (
            f"is at least {chance_figure(value, ROUND_FLOOR)}"
            if is_lower
            else f"is at most {chance_figure(value, ROUND_CEILING)}"
        )
    return f"= {chance_figure(value)}"


def risk_percent(risk: float) -> str:
    """A risk as a percentage. Near 100% it is written as 100% minus the rest."""
    return f"100% - {percent(1 - risk)}" if 0 < 1 - risk < _LOW_LEVEL else percent(risk)


def required(allowed_risk: float) -> str:
    """The level for an allowed risk, with all its digits unless they never end."""
    if 0 < allowed_risk < _TINY_RISK:
        return f"1 - {allowed_risk:.6g}"
    if 0 < 1 - allowed_risk < _LOW_LEVEL:
        return _low(1 - allowed_risk, 6)
    return f"{_level(allowed_risk).normalize(_WIDE):f}%"


def _low(level: float, digits: int) -> str:
    """A very low probability. It was computed as 1 - risk, so digits past the fifteenth place are noise."""
    shown = float(f"{round(level, 15) or level:.{digits}g}")
    return f"{100 * shown:.{digits}g}%" if shown >= _LEAST_PERCENTAGE else f"{shown:.{digits}g}"


def achieved(chance: Chance) -> str:
    """The probability, with enough digits to fall on the right side of the level and short of 100%."""
    risk, allowed = chance.risk, chance.allowed_risk
    if risk is None:
        return "unknown"
    lowest, highest = chance.interval or (0.0, 1.0)
    if chance.verdict == "met" and lowest == highest:
        risk = min(risk, allowed)  # any excess is the solver's rounding, which the check has accepted
    if risk == 0 and lowest < 1:
        return f"> {limit(lowest, upper=False)}"  # no sample failed, which is not certainty
    if allowed == 0 and risk == 0:
        return "100%"
    if risk < 5e-5 and allowed >= 1e-4:
        return "> 99.99%"
    if risk == 0:
        return f"> {required(allowed)}"
    if 0 < 1 - risk < _LOW_LEVEL:
        level, sizes = float(f"{round(1 - allowed, 15):.6g}"), range(3, 17)
        fitting = (n for n in sizes if (float(f"{round(1 - risk, 15):.{n}g}") >= level) == (risk <= allowed))
        return _low(1 - risk, next(fitting, 6))
    if risk >= _TINY_RISK:
        for places in _PLACES:
            shown = _rounded(_complement(risk), places)
            if shown < 100 and (shown >= _level(allowed)) == (risk <= allowed):
                return f"{shown:f}%"
    texts = (f"{risk:.{digits}g}" for digits in range(3, 18))
    return "1 - " + next(text for text in texts if (float(text) <= allowed) == (risk <= allowed))


def limit(probability: float, upper: bool) -> str:
    """One end of an interval, rounded outwards."""
    if probability in (0, 1):
        return f"{probability:.0%}"
    if probability < _LOW_LEVEL:
        short = Context(4, ROUND_CEILING if upper else ROUND_FLOOR).create_decimal(repr(probability)).normalize()
        return f"{short.scaleb(2):f}%" if probability >= _LEAST_PERCENTAGE else f"{short:e}"
    exact = Decimal(repr(probability)) * 100
    places = max(3, 1 - (100 - exact).adjusted())
    return f"{_rounded(exact, places, ROUND_CEILING if upper else ROUND_FLOOR):f}%"


def _complement(risk: float) -> Decimal:
    return _WIDE.subtract(100, Decimal(repr(risk)) * 100)


def _level(allowed_risk: float) -> Decimal:
    return _complement(float(f"{allowed_risk:.8g}"))


def _rounded(value: Decimal, places: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return value.quantize(Decimal(1).scaleb(-places), rounding, _WIDE)
