import re

import numpy as np
import pytest

import ccdsl
from ccdsl.model.observations import available_observations
from tests.soundness.harness import problem_of

METHODS = ["saa", "saa(samples = 200, risk = 1%)", "cvar", "cvar(tune = true)", "scenario", "ray", "nominal"]


def model(rows, event="d <= x", level=0.8, arguments="", copies=""):
    return f"""set N = 1..{len(rows)} set T = 1..2 param seen[N] = {np.asarray(rows).tolist()}
        random d{copies} ~ samples(seen{arguments}) random e ~ uniform(0, 1)
        var x >= 0 minimize x chance c: P({event}) >= {level}"""


def table(model):
    return model.randomness.sources[0].distribution.table[:, 0]


def held_out(count):
    return table(problem_of(model(range(count))).written).astype(int)


@pytest.mark.parametrize(("arguments", "held"), [("", 50), (", holdout = 30%", 30)])
def test_the_rows_are_split(arguments, held):
    problem = problem_of(model(range(100), arguments=arguments))
    assert len(table(problem.written)) == held
    assert sorted([*table(problem.written), *table(problem.context.model)]) == list(range(100))


@pytest.mark.parametrize("method", METHODS)
def test_the_search_never_sees_the_held_out_rows(method):
    rows = np.random.default_rng(0).uniform(10, 20, 400)
    low, lower = rows.copy(), rows.copy()
    low[held_out(400)], lower[held_out(400)] = rows[held_out(400)] - 9, -1000
    first, second = (ccdsl.solve(model(own, "d + e <= x"), method=method) for own in (low, lower))
    assert first.objective == second.objective > 15
    assert first.chance[0].checked_by == "200 held-out rows"


def test_the_check_sees_only_the_held_out_rows():
    rows = np.random.default_rng(0).uniform(10, 20, 400)
    rows[held_out(400)] = 1000
    result = ccdsl.solve(model(rows), method="saa")
    assert (result.status, result.chance[0].probability) == ("unverified", 0)
    assert result.objective < 21


def test_a_row_that_ties_with_the_answer_holds():
    result = ccdsl.solve(model(np.tile([0.1, 0.2, 0.7], 100), "3 * d <= x"), method="saa")
    assert (result.objective, result.chance[0].probability) == (pytest.approx(2.1), 1)


def test_copies_of_one_table_take_separate_rows():
    problem = problem_of(model(range(400), "d[1] + d[2] <= x", copies="[t in T]"))
    assert available_observations(problem.written.randomness, np.arange(2)) == 100


@pytest.mark.parametrize("method", ["saa", "scenario"])
def test_with_too_few_rows_it_says_how_many_would_do(method):
    with pytest.raises(ccdsl.InputError, match=r"(?s)too few rows.*empirical.*fit.*wasserstein") as refusal:
        ccdsl.solve(model(range(30), level=0.95), method=method)
    enough = int(re.search(r"about (\d+) would do", str(refusal.value))[1])
    assert ccdsl.solve(model(np.arange(enough) % 3, level=0.95), method=method).status == "feasible"
    with pytest.raises(ccdsl.InputError, match="too few rows"):
        ccdsl.solve(model(range(enough - 6), level=0.95), method=method)


@pytest.mark.parametrize(("rows", "arguments", "says"), [([1, 2], ", holdout = 1", "holdout"), ([1], "", "two rows")])
def test_a_table_that_cannot_be_split_is_an_error(rows, arguments, says):
    with pytest.raises(ccdsl.InputError, match=says):
        ccdsl.solve(model(rows, arguments=arguments))
