"""From limits on a probability to a verdict."""

from __future__ import annotations

import math

from ccdsl.model import GuaranteeKind
from ccdsl.model.observations import ALTERNATIVES_TO_SAMPLES
from ccdsl.verify.findings import Estimate, Finding


def judge(estimate: Estimate, risk: float, guarantee: GuaranteeKind) -> Finding:
    """Compare the limits with the allowed risk. A guarantee stands unless the limits contradict it."""
    allowed = risk if estimate.samples else risk + min(1e-6, 1e-4 * min(risk, 1 - risk))  # solver noise
    if estimate.least > allowed:
        return Finding(estimate, "violated")
    if not estimate.is_known and guarantee != "none":
        return Finding(estimate, "met", "it could not be checked, so this rests on the method's guarantee alone")
    if estimate.most <= allowed or guarantee != "none":
        return Finding(estimate, "met")
    return Finding(estimate, "undecided", _what_would_decide(estimate, risk))


def _what_would_decide(estimate: Estimate, risk: float) -> str:
    if not estimate.is_known:
        return "the check cannot work out this probability; a method with a guarantee would decide"
    if not estimate.samples:
        return (
            f"the risk lies between {estimate.least:.6g} and {estimate.most:.6g}, and {risk:.6g} is allowed; "
            "a point with more margin, or a method with a guarantee, would decide"
        )
    unit = "rows" if estimate.held_out else "samples"
    gap = risk - estimate.failure
    if risk == 0:
        return f"no number of {unit} can show a probability of 100%; a method with a guarantee would decide"
    if abs(gap) <= 1e-9 * risk:
        return f"the estimate equals the level, so more {unit} may not decide; a point with more margin would"
    if estimate.failure:  # the interval narrows as 1/sqrt(n)
        half_width = (estimate.most if gap > 0 else estimate.least) - estimate.failure
        needed = estimate.samples * (half_width / gap) ** 2
    else:  # while nothing has failed, (1 - limit)^n is constant
        needed = estimate.samples * math.log1p(-estimate.most) / math.log1p(-risk)
    step = 10 ** max(math.floor(math.log10(needed)) - 1, 0)
    enough = f"about {(math.floor(needed / step) + 1) * step:,} {unit} would decide"
    return f"{enough}, counting only those held out; or else {ALTERNATIVES_TO_SAMPLES}" if estimate.held_out else enough
