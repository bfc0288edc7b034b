"""Results made by hand, so that the report is tested without a solver."""

from dataclasses import replace

import ccdsl


def chance(risk=0.05, allowed=0.05, **changes):
    verdict = "met" if risk <= allowed else "violated"
    made = ccdsl.Chance(
        "fed", (), 1 - allowed, "exact", "exact", 1 - risk, (1 - risk, 1 - risk), "closed form", verdict,
        allowed, risk, "", "", None, (),
    )  # fmt: skip
    return replace(made, **changes)


def result(**changes):
    made = ccdsl.Result(
        "optimal", "", 775.86504, 775.86504, 1.0, 0.0, {}, (), {}, (), "clarabel", 0, 0.1, "maximize", "profit", {},
        False,
    )  # fmt: skip
    return replace(made, **changes)
