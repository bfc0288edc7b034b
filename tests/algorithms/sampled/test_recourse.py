import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.budget import Budget
from ccdsl.verify.recourse import Recourse
from tests.soundness.harness import problem_of

# Either plant can serve either customer, so the event is that total demand is within total capacity.
PLANTS = """set I = 1..2 random d[I] ~ {distribution} var cap[I] >= 0 var y[I, I] >= 0, recourse {kind}
minimize cap[1] + 1.1 * cap[2]
chance c: P(all({rate} * (y[1, j] + y[2, j]) >= d[j] for j in I)
    and all(y[i, 1] + y[i, 2] {sign} cap[i] for i in I)) >= 0.85
"""


def plants(distribution="normal(mean = 10, sd = 2)", kind="", rate="1", sign="<="):
    return PLANTS.format(distribution=distribution, kind=kind, rate=rate, sign=sign)


def failures(text, capacities, count):
    model = problem_of(text).written
    point = np.append(capacities, np.zeros(4))
    recourse = Recourse(model.chances[0], model.variables, point)
    draws = model.randomness.draw(recourse.randoms, np.random.default_rng(0), count)
    return recourse.failures(draws, Budget.start())[0], draws.values, recourse.solves


@pytest.mark.parametrize("sign", ["<=", "=="])
@pytest.mark.parametrize("unit", [1, 1e-4, 1e6])
def test_certificates_settle_most_draws_and_settle_them_rightly(sign, unit):
    text = plants(f"normal(mean = {10 * unit}, sd = {8 * unit})", sign=sign)
    failed, demand, solves = failures(text, np.array([9, 13]) * unit, 20_000)
    assert np.array_equal(failed, demand.clip(0).sum(axis=1) > 22 * unit)
    assert solves < 200


def test_integer_recourse_is_solved_as_such():
    failed, demand, _ = failures(plants(kind="integer"), [9.5, 12.5], 60)
    assert np.array_equal(failed, np.ceil(demand).sum(axis=1) > 21)


def test_random_coefficients_of_recourse_variables_are_filled_in():
    failed, values, _ = failures("random r ~ uniform(0.5, 1.5) " + plants(rate="r"), [9, 13], 60)
    assert np.array_equal(failed, values[:, 1:].sum(axis=1) > 22 * values[:, 0])


@pytest.mark.parametrize(("method", "loss"), [("saa", 0.02), ("cvar", 0.1), ("scenario", 0.25)])
def test_each_draw_has_its_own_recourse(method, loss):
    result, total = ccdsl.solve(plants(), method=method), stats.norm(20, np.sqrt(8))
    assert result.status == "feasible"
    assert total.ppf(0.85) <= result.objective <= total.ppf(0.85) * (1 + loss)
    assert result.chance[0].probability == pytest.approx(total.cdf(sum(result.variables["cap"].values())), abs=0.01)


def test_a_finite_distribution_is_exact_and_checked_in_full():
    result = ccdsl.solve(plants("discrete(values = [1, 2, 3, 4, 5])"), method="exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(8))
    assert (result.chance[0].probability, result.chance[0].checked_by) == (pytest.approx(22 / 25), "closed form")


def test_whole_values_that_served_before_settle_later_draws():
    model = problem_of(plants(kind=", integer")).written
    recourse = Recourse(model.chances[0], model.variables, np.array([12.0, 12, 0, 0, 0, 0]))
    draws = model.randomness.draw(recourse.randoms, np.random.default_rng(0), 150)
    found = np.concatenate(
        [recourse.failures(draws.take(slice(k, k + 30)), Budget.start())[0] for k in range(0, 150, 30)]
    )
    assert found.tolist() == (np.ceil(draws.values).sum(axis=1) > 24).tolist()
    assert found.any() and recourse.solves < 100
