"""The numbers behind the pictures, against formulas worked by hand."""

from statistics import NormalDist

import numpy as np
import pytest

from ccdsl.api.arguments import load_model, settings_from
from ccdsl.output.scenes.region import region
from ccdsl.output.scenes.rows import riskiest_inequalities
from ccdsl.solving.settings import Settings
from ccdsl.solving.solve import solve_model

NORMAL = """
random a[1..2] ~ normal(mean = 3, sd = 0.6)
var x >= 0
var y >= 0
maximize 5 * x + 4 * y
constraint wood: 2 * x + y <= 44
chance on_time: P(a[1] * x + a[2] * y <= 100) >= 0.95
"""


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """An outline that is cut short has fewer corners."""
    monkeypatch.setattr("ccdsl.output.scenes.outline._SECONDS_PER_SOLVE", 600)
    monkeypatch.setattr("ccdsl.output.scenes.region._OUTLINE_SECONDS", 600)


def factor(x, y):
    return (100 - 3 * (x + y)) / (0.6 * np.hypot(x, y))


def rows(text, point, most=6):
    return riskiest_inequalities(load_model(text, None), np.array(point, float), 0, {}, most)


def test_the_true_region_and_each_outline_have_their_own_safety_factor():
    model = load_model(NORMAL, None)
    factors = {"exact": NormalDist().inv_cdf(0.95), "chebyshev": 19**0.5, "nominal": 0.0}
    outcomes = [solve_model(model, settings_from(method)) for method in factors]
    scene = region(
        model, [outcome.point for outcome in outcomes], [outcome.iterate.program for outcome in outcomes], Settings()
    )
    (view,) = scene.views
    true = factor(*np.meshgrid(view.across, view.up)) - factors["exact"]
    assert np.array_equal(view.margin >= 0, true >= 0)
    assert scene.basis == "closed form"
    for outline, expected in zip(view.outlines, factors.values(), strict=True):
        middles = (outline.path[1:] + outline.path[:-1]) / 2
        drawn = middles[~np.isnan(middles[:, 0])]
        assert len(drawn)
        assert factor(*drawn.T) == pytest.approx(expected, abs=0.03)


def test_a_region_that_is_not_convex_is_not_drawn_as_its_hull():
    # One of two equally likely outcomes must hold: the region is the union of two triangles.
    text = """
    param seen[1..2, 1..2] = [[1, 4], [4, 1]]
    random a[1..2] ~ empirical(seen)
    var x >= 0, <= 10
    var y >= 0, <= 10
    maximize x + y
    chance half: P(a[1] * x + a[2] * y <= 8) >= 0.5
    """
    model = load_model(text, None)
    outcome = solve_model(model, settings_from("exact"))
    (view,) = region(model, [outcome.point], [outcome.iterate.program], Settings()).views
    x, y = np.meshgrid(view.across, view.up)
    least = np.minimum(x + 4 * y, 4 * x + y)
    assert np.array_equal((view.margin >= 0)[abs(least - 8) > 1e-3], (least <= 8)[abs(least - 8) > 1e-3])
    x, y = view.outlines[0].path[(view.outlines[0].path > 0.1).all(axis=1)].T
    assert len(x) > 15
    assert np.minimum(x + 4 * y, 4 * x + y) == pytest.approx(8, abs=0.01)


def test_without_a_closed_form_the_region_comes_from_common_samples():
    text = """
    random a[1..2] ~ uniform(0, 1)
    var x >= 0.1, <= 1
    var y >= 0.1, <= 1
    chance c: P(a[1] + a[2] <= 2 * x and a[1] - a[2] <= 1 + y^2 * a[1]^2) >= 0.5
    """
    scene = region(load_model(text, None), [np.array([0.5, 0.5])], [], Settings())
    view = scene.views[0]
    assert "4,000 samples" in scene.basis
    assert (view.margin[:, view.across > 0.52] >= 0).all()
    assert (view.margin[:, view.across < 0.48] < 0).all()


def test_inequalities_come_riskiest_first_with_the_tail_that_their_figure_states():
    text = """
    random d[1..9] ~ normal(mean = 0, sd = 1)
    var x[1..9]
    chance c: P(all(d[i] <= x[i] for i in 1..9) and x[1] <= 50) >= 0.5
    """
    scenes, count = rows(text, [5, 5, 1, 5, 0.5, 5, 5, 2, 5], most=3)
    assert count == 9
    assert [scene.inequality[-7:] for scene in scenes] == ["(i = 5)", "(i = 3)", "(i = 8)"]
    for scene, limit in zip(scenes, (0.5, 1, 2), strict=True):
        assert scene.joint
        assert scene.risk == pytest.approx(NormalDist().cdf(-limit))
        assert (scene.slack < 0).mean() == pytest.approx(scene.risk, abs=0.003)


def test_an_atom_that_a_solver_just_misses_does_not_fail():
    (scene,), _ = rows("random d ~ discrete([1, 2, 3, 4])\nvar x\nchance c: P(d <= x) >= 0.7", [3 - 1e-9])
    assert scene.risk == 0.25
    assert (scene.slack < 0).mean() == pytest.approx(0.25, abs=0.003)


def test_a_nonlinear_inequality_is_drawn_and_an_undefined_outcome_fails():
    (scene,), _ = rows("random d ~ uniform(0, 1)\nvar x\nchance c: P(sqrt(d - x) <= 0.5) >= 0.1", [0.25])
    assert scene.risk == pytest.approx(0.75, abs=0.003)


def test_data_shows_only_the_rows_that_were_held_out():
    text = "param seen[1..40] = [k / 3 for k in 1..40]\nrandom d ~ samples(seen)\nvar x\nchance c: P(d <= x) >= 0.5"
    (scene,), _ = rows(text, [0])
    assert scene.remark == "20 held-out observations"
    assert len(set(np.round(-3 * scene.slack)) & set(range(1, 41))) == 20


def test_an_ambiguity_set_has_a_worst_case_but_no_distribution():
    (scene,), _ = rows("random d ~ moments(mean = 0, sd = 1)\nvar x\nchance c: P(d <= x) >= 0.9", [3])
    assert (scene.slack, scene.risk, scene.basis) == (None, pytest.approx(0.1), "worst case")
    assert "is an ambiguity set" in scene.remark
