"""`sin`, `cos`, `tan`, `tanh` and `norm`, from the text of a model to its answer."""

import math
from statistics import NormalDist

import numpy as np
import pytest

import ccdsl
from ccdsl.model.operators import OPERATORS

HEAD = "set I = 1..3  param a[I] = [3, -4, 12]  param m[1..2, 1..2] = [[1, 2], [-6, 8]]"


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("sin(pi / 6) + cos(pi) + tan(pi / 4) + tanh(1)", 0.5 + math.tanh(1)),
        ("norm(3, -4)", 5),
        ("norm([-2])", 2),
        ("norm(a)", 13),
        ("norm(m[2, :])", 10),
        ("norm(a, p = 1)", 19),
        ("norm(1, -7, p = inf)", 7),
        ("norm([a[i] for i in I if i < 3], p = inf)", 4),
        ("sum(norm(a[i] for i in I if i < k) for k in I)", 8),
        ("norm([a[i] for i in I if i > 3], p = inf)", 0),
    ],
)
def test_they_apply_to_data(written, value):
    assert ccdsl.solve(f"{HEAD}  var x >= {written}  minimize x").objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("written", "says"),
    [
        ("tan(3 * pi / 2)", "odd multiple"),
        ("sin(inf)", "not a finite number"),
        ("norm(a, 1)", "p = 1"),
        ("norm(a, p = 3)", "1, 2 or `inf`"),
        ("norm(a, ord = 1)", "one named argument"),
    ],
)
def test_a_bad_call_is_refused(written, says):
    with pytest.raises(ccdsl.InputError, match=says):
        ccdsl.check(f"{HEAD}  var x >= {written}  minimize x")


@pytest.mark.parametrize(("order", "dual"), [("1", 12), ("2", 13), ("inf", 19)])
def test_a_norm_keeps_a_model_convex(order, dual):
    result = ccdsl.solve(
        f"{HEAD}  var x[I]  random r ~ normal(mean = 1000, sd = 100)  maximize sum(a[i] * x[i] for i in I)"
        f"  chance c: P(norm(x, p = {order}) <= r) >= 0.9"
    )
    assert result.status == "optimal"
    assert result.solver != "scip"
    assert result.objective == pytest.approx(dual * NormalDist(1000, 100).inv_cdf(0.1), rel=1e-5)


def test_a_repeated_argument_of_a_norm_counts_twice():
    result = ccdsl.solve("var x >= 3  var y >= 4  minimize norm(x, y) + norm(x, y, y)")
    assert result.objective == pytest.approx(5 + math.sqrt(41))


@pytest.mark.parametrize(
    ("model", "best"),
    [
        ("var x >= 0, <= 20  maximize x  constraint c: sin(x) <= -0.5", 6 * math.pi - math.pi / 6),
        ("var x >= 1, <= 20  minimize x  constraint c: cos(x) >= 0.9", 2 * math.pi - math.acos(0.9)),
        ("var x >= -500, <= 900  minimize x  constraint c: tanh(x) >= -0.5", math.atanh(-0.5)),
        ("var x >= 1, <= 4  minimize x  constraint c: tan(x) == 1", 1.25 * math.pi),
        ("var x >= -2, <= 3  var y >= -4, <= 1  maximize norm(x, y)", 5),
    ],
)
def test_a_nonconvex_model_is_solved_globally(model, best):
    result = ccdsl.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))


def test_no_optimum_is_claimed_across_a_pole_of_the_tangent():
    assert ccdsl.solve("var x >= 1, <= 2  maximize tan(x)", time_limit=3).status != "optimal"


def test_the_tangent_is_shown_as_written():
    model = "var x >= 0, <= 1  random d ~ uniform(0, 1)  minimize x  chance c: P(tan(x) >= d) >= 0.9"
    assert "d - tan(x) <= 0" in str(ccdsl.explain(model))


@pytest.mark.parametrize("name", ["sin", "cos"])
@pytest.mark.parametrize("centre", [0, 40, -1e6, 1e13])
def test_the_range_of_a_wave_is_tight_and_its_preimage_loses_no_angle(name, centre):
    wave, rng = OPERATORS[name], np.random.default_rng(0)
    ends = np.sort(centre + rng.uniform(-5, 5, (2, 300)), axis=0)
    angles = np.linspace(*ends, 500).clip(*ends)
    values, (low, high) = wave.value(angles), wave.image(ends)
    assert np.all((low <= values) & (values <= high))
    assert np.all(high - low <= np.ptp(values, axis=0) + 2e-3)
    wanted = np.sort(values[[100, 130]], axis=0)
    ((first, last),) = wave.preimage(wanted, ends)
    assert np.all(((first <= angles) & (angles <= last)) | (values < wanted[0]) | (values > wanted[1]))
