"""The real product and a perfect one, as functions from an instance to a claim."""

from functools import cache

from tests.benchmarks.generated.catalogue import generate
from tests.benchmarks.generated.claim import Claim, claim_of_ccdsl
from tests.benchmarks.generated.judge import judge, objective_at
from tests.benchmarks.generated.tally import FLOOR, Tally

AMPLE_TIME = 15  # most take a tenth of a second
# These searches may go on until the limit. No claim may be false however early they stop, so a short one will do.
OPEN_ENDED = {"sums", "sampled", "one_weather", "lifeboats", "fixed_budget", "acidity"}

instance_of = cache(generate)
_claim = cache(claim_of_ccdsl)


def is_open_ended(instance):
    return bool({instance.family, instance.template} & OPEN_ENDED)


def real(instance):
    return _claim(instance.text, 1 if is_open_ended(instance) else AMPLE_TIME)


def answer(instance, point, status="optimal"):
    """A claim on this natural point, with its true objective, which under `optimal` is also the bound."""
    model, variables = instance.model, instance.written(point)
    if model.objective is None:
        return Claim("feasible", variables=variables)
    objective = objective_at(model, point)[0] * model.sign * instance.presentation.objective_factor
    proof = (objective, 1.0, 0.0) if status == "optimal" else (None, None, None)
    return Claim(status, objective, *proof, variables)


def perfect(instance):
    truth = instance.model.truth
    return Claim(truth.status) if truth.curve or not truth.point else answer(instance, truth.point, truth.status)


def tally_of(product, instances, floor=FLOOR):
    tally = Tally(floor)
    for instance in instances:
        claim = product(instance)
        tally.add(instance, claim, judge(instance, claim))
    return tally
