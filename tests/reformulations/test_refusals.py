import pytest

import ccdsl

MODEL = """
random w ~ normal(mean = 0, sd = 1)
random a ~ {distribution}
var u
minimize u
chance both: P(w + a <= u and a - w <= 2 * u) >= {level}
"""


@pytest.mark.parametrize(
    ("distribution", "level", "method", "words"),
    [
        ("uniform(0, 1)", 0.9, "exact", ["`a` (uniform)", "methods that apply here", "scenario"]),
        ("normal(mean = 0, sd = 1)", 0.9, "exact(combine = product)", ["not independent", "`w`", "union"]),
        ("normal(mean = 0, sd = 1)", 1, "exact", ["level of 1"]),
        ("cauchy(loc = 0, scale = 1)", 0.9, "nominal", ["`a` (cauchy) has no known mean"]),
        ("moments(mean = 0, sd = 1)", 0.9, "scenario", ["`a` (moments)", "to sample"]),
        ("uniform(0, 1)", 0.999999999, "scenario", ["limit"]),
        ("uniform(0, 1)", 0.9, "senario", ["no method `senario`", "scenario"]),
        ("uniform(0, 1)", 0.9, "scenario(sample = 3)", ["no argument `sample`", "samples"]),
        ("uniform(0, 1)", 0.9, "scenario(samples = 2.5)", ["whole number", "2.5"]),
        ("uniform(0, 1)", 0.9, "exact(combine = sum)", ["union or product"]),
    ],
)
def test_a_refusal_says_why(distribution, level, method, words):
    with pytest.raises(ccdsl.InputError) as caught:
        ccdsl.solve(MODEL.format(distribution=distribution, level=level), method=method)
    for word in words:
        assert word in str(caught.value)
