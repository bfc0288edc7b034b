"""What a product said of a model, as plain data. This is the only place that calls the product."""

import re
import time
import traceback
from dataclasses import dataclass, field

_SAMPLED = re.compile("draws|samples|scenarios|Monte Carlo|held-out")


@dataclass(frozen=True)
class Claim:
    """Beside the product's own statuses there are `refused` (an input error), `error` and `killed`."""

    status: str
    objective: float | None = None
    bound: float | None = None
    bound_confidence: float | None = None
    gap: float | None = None
    variables: dict = field(default_factory=dict)
    statistical: frozenset = frozenset()  # the constraints whose verdicts hold only with a confidence
    message: str = ""
    seconds: float = 0.0
    interval: tuple | None = None  # the limits on an objective that holds a statistic


def claim_of_ccdsl(text, time_limit=None, gap=None):
    import ccdsl

    started = time.monotonic()
    try:
        result = ccdsl.solve(text, time_limit=time_limit, gap=gap, jobs=1)
    except ccdsl.InputError as error:
        return Claim("refused", message=str(error), seconds=time.monotonic() - started)
    except Exception:
        return Claim("error", message=traceback.format_exc(), seconds=time.monotonic() - started)
    statistical = frozenset(
        chance.name
        for chance in result.chance
        if chance.guarantee not in ("exact", "safe") and _SAMPLED.search(chance.checked_by or "")
    )
    statistical |= {one.name for one in result.statistics if _SAMPLED.search(one.checked_by)}
    figures = result.objective, result.bound, result.bound_confidence, result.gap
    variables, seconds = dict(result.variables), time.monotonic() - started
    return Claim(result.status, *figures, variables, statistical, result.message, seconds, result.objective_interval)
