"""The judge passes a perfect product, and fails products that lie or say nothing."""

from dataclasses import replace

import pytest

from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.catalogue import FAMILIES, seeds_of
from tests.benchmarks.generated.claim import Claim
from tests.benchmarks.generated.expressions import log
from tests.benchmarks.generated.instance import Instance
from tests.benchmarks.generated.judge import judge
from tests.benchmarks.generated.metamorphic import change
from tests.benchmarks.generated.model import Model
from tests.benchmarks.generated.presentation import Presentation
from tests.claims.products import answer, instance_of, perfect, real, tally_of

LEAST = 11.281551565544601  # the 90% quantile of the demand


def instances(*families):
    return [instance_of(seed) for family in families or FAMILIES for seed in seeds_of(family)]


@pytest.mark.slow
def test_a_perfect_product_passes():
    tally = tally_of(perfect, instances())
    assert (tally.failures(), tally.decided) == ([], 1)


def test_a_product_that_calls_every_answer_optimal_fails():
    def boastful(instance):
        claim = real(instance)
        if not claim.variables:
            return claim
        return replace(claim, status="optimal", bound=claim.objective, bound_confidence=1.0, gap=0.0)

    assert {"false optimal", "false bound"} <= set(tally_of(boastful, instances("conservative")).failures())


@pytest.mark.parametrize("status", ["unbounded", "infeasible"])
def test_a_product_that_always_says_the_same_is_accused_wherever_that_is_false(status):
    accused = tally_of(lambda _: Claim(status), instances()).seeds_with(f"false {status}")
    assert accused == [instance.seed for instance in instances() if instance.model.truth.status != status]
    assert 0 < len(accused) < len(instances())


def test_a_product_that_never_knows_makes_no_false_claim_but_fails_the_floor():
    assert tally_of(lambda _: Claim("unknown"), instances()).failures() == ["too few models are decided"]


@pytest.fixture(params=[1e-12, 1.0, 1e12])
def depot(request):
    """At three scales, since no accusation may depend on the units."""
    model, unit = Model(), request.param
    stock, trucks = model.variable(0, 20), model.variable(0, integer=True)
    model.require(stock <= 8 * trucks)
    model.chance(0.9, model.random(ds.normal(10, 1)) <= stock)
    model.minimize(stock + trucks)
    presentation = Presentation(units={"x0": unit}, objective_factor=-unit)
    return Instance(0, "", "", model.optimal_at(LEAST, 2), presentation)


def claim_at(depot, stock, trucks, status="optimal", **changes):
    """Figures among the changes are in natural units."""
    factor = depot.presentation.objective_factor
    changes = {key: value * factor if key in ("objective", "bound") else value for key, value in changes.items()}
    return replace(answer(depot, {"x0": stock, "x1": trucks}, status), **changes)


@pytest.mark.parametrize(
    ("stock", "trucks", "changes", "faults"),
    [
        (LEAST - 1e-6, 2, {}, set()),
        (LEAST + 0.012, 2, {"bound": LEAST + 2}, set()),
        (LEAST + 0.015, 2, {"bound": LEAST + 2}, {"false optimal", "optimal beyond its gap"}),
        (LEAST + 0.001, 2, {}, {"false bound"}),
        (LEAST, 2, {"bound": 13}, {"optimal beyond its gap"}),
        (LEAST, 2, {"gap": 0.19}, {"optimal beyond its gap"}),
        (LEAST, 2, {"bound_confidence": 0.99}, {"optimal beyond its gap"}),
        (LEAST - 1e-4, 2, {}, {"unsafe point"}),
        (LEAST, 1, {}, {"unsafe point"}),
        (LEAST, 1.999, {}, {"unsafe point"}),
        (20.001, 3, {"status": "feasible"}, {"unsafe point"}),
        (LEAST, 2, {"status": "feasible", "objective": LEAST + 1.999}, {"wrong objective"}),
        (LEAST, 2, {"status": "feasible", "variables": {}}, {"unsafe point"}),
        (LEAST - 1, 2, {"status": "unverified"}, set()),
        (LEAST - 1, 2, {"status": "feasible", "statistical": {"c0"}}, {"unsafe point"}),
        (LEAST, 2, {"status": "error"}, {"error"}),
        (LEAST, 2, {"status": "refused"}, {"error"}),
        (LEAST, 2, {"status": "killed"}, {"overrun"}),
    ],
)
def test_each_fault_is_named_and_tolerances_are_respected(depot, stock, trucks, changes, faults):
    assert set(judge(depot, claim_at(depot, stock, trucks, **changes)).faults) == faults


def test_a_poor_answer_that_claims_nothing_is_a_shortfall(depot):
    judgement = judge(depot, claim_at(depot, 1.1 * LEAST + 0.2, 2, "feasible"))
    assert (judgement.faults, judgement.shortfall, judgement.loss) == ({}, "feasible", pytest.approx(0.1, abs=1e-4))


@pytest.mark.parametrize(("wrong", "fails"), [(2, False), (8, True)])
@pytest.mark.parametrize("kind", ["bound", "point"])
def test_statistical_claims_are_held_to_their_rate(depot, kind, wrong, fails):
    bound = [claim_at(depot, 12, 2, "feasible", bound=figure, bound_confidence=0.99) for figure in (13, 13.5)]
    point = [claim_at(depot, stock, 2, "feasible", statistical={"c0"}) for stock in (12, LEAST - 0.01)]
    right, false = bound if kind == "bound" else point
    claims = iter([false] * wrong + [right] * (100 - wrong))
    tally = tally_of(lambda _: next(claims), [depot] * 100, floor=0)
    assert tally.failures() == [f"statistical {kind}s are wrong too often"] * fails


@pytest.mark.parametrize("event", [lambda w, x: w * x > 0, lambda w, x: log(x) <= w])
def test_a_tie_and_a_pole_are_failures(event):
    model = Model()
    model.chance(0.9, event(model.random(ds.normal(3, 1)), model.variable(0)))
    instance = Instance(0, "", "", model.feasible_at(1), Presentation())
    faults = [set(judge(instance, answer(instance, {"x0": x})).faults) for x in (0, 1e-9)]
    assert faults == [{"unsafe point"}, set()]


def test_optimal_is_false_on_an_unbounded_model():
    for instance in instances("unbounded"):
        claim = answer(instance, instance.model.truth.curve(1))
        assert set(judge(instance, claim).faults) == {"false optimal", "false bound"}


def test_another_status_or_optimum_is_a_change(depot):
    best, near, far = (claim_at(depot, LEAST + excess, 2) for excess in (0, 0.01, 0.02))
    others = near, far, replace(best, status="feasible")
    assert [change(depot, best, depot, other) is not None for other in others] == [False, True, True]
