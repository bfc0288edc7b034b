import numpy as np

from ccdsl.api.arguments import load_model


def test_many_derived_variables_have_the_values_of_their_formulas():
    text = """set I = 1..40  random a[I] ~ uniform(1, 2)  random b ~ normal(mean = 0, sd = 1)  var x[1..3]
    chance c[i in I]:
        P((i * a[i] - b + 3)^2 * x[1] + max(a[i], b / i) * x[2] + exp(sqrt(a[i]) + b) * x[3] <= 1) >= 0.9"""
    model = load_model(text, None)
    rows = model.chances[0].rows
    samples = model.randomness.draw(rows.randoms(), np.random.default_rng(0), 7)
    a, b, i = samples.values[:, :40], samples.values[:, 40:41], np.arange(1, 41)
    expected = (i * a - b + 3) ** 2 * 2 + np.maximum(a, b / i) * 3 + np.exp(np.sqrt(a) + b) * 5 - 1
    assert np.allclose(rows.evaluate(np.array([2.0, 3, 5]), samples), expected)
