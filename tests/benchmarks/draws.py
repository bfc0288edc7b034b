"""The check on events that have no closed form, beside numpy drawing the same numbers and doing nothing with them."""

import time
import tracemalloc

import numpy as np

from ccdsl import verify
from ccdsl.api.arguments import load_model

DRAWS = 1_000_000
CHUNK = 2**20  # numbers; larger chunks make numpy slower
_MODEL = """
set J = 1..{count}
set R = 1..{rows}
random a[j in J] ~ {law}
var x[J]
chance holds: P(all(sum({term} for j in J) <= {limit} for r in R)) >= 0.9
"""
_LINEAR = "(1 + mod(j * r, 7) / 7) * a[j] * x[j]"
EVENTS = {
    "20 normal numbers, a nonlinear row": (
        {"count": 20, "rows": 1, "law": "normal(mean = j, sd = 1)", "term": "(a[j] - j * x[j])^2", "limit": 30},
        lambda rng, shape: rng.normal(np.arange(1, 21), 1, shape),
    ),
    "20 uniform numbers, 5 joint rows": (
        {"count": 20, "rows": 5, "law": "uniform(0, j)", "term": _LINEAR, "limit": 190},
        lambda rng, shape: rng.uniform(0, np.arange(1, 21), shape),
    ),
    "50 lognormal numbers, 10 joint rows": (
        {"count": 50, "rows": 10, "law": "lognormal(mu = j / 50, sigma = 0.5)", "term": _LINEAR, "limit": 160},
        lambda rng, shape: rng.lognormal(np.arange(1, 51) / 50, 0.5, shape),
    ),
    "50 gamma numbers, 10 joint rows": (
        {"count": 50, "rows": 10, "law": "gamma(shape = 1 + j / 50, scale = 1)", "term": _LINEAR, "limit": 130},
        lambda rng, shape: rng.gamma(1 + np.arange(1, 51) / 50, 1, shape),
    ),
}


def _seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def _megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(name, repeat):
    (fields, draw), rng = EVENTS[name], np.random.default_rng(0)
    model, count = load_model(_MODEL.format(**fields), None), fields["count"]

    def check(draws=DRAWS):
        return verify.estimate(model, model.chances[0], np.ones(count), rng, 0.99, draws)[0]

    def only_draw():
        for done in range(0, DRAWS, CHUNK // count):
            draw(rng, (min(CHUNK // count, DRAWS - done), count))

    drawn = check().samples
    ours, theirs = np.median([(_seconds(check), _seconds(only_draw)) for _ in range(repeat)], axis=0)
    memory = [_megabytes(check), _megabytes(lambda: check(3 * DRAWS))]
    return {"drawn": drawn == DRAWS, "ccdsl": ours, "numpy": theirs, "megabytes": memory}
