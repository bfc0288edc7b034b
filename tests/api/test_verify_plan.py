import json
import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import ccdsl

SHOPS = """
set Shop = {north, south}
param spread = 10
random demand[Shop] ~ normal(mean = 100, sd = spread)
var stock[Shop] >= 0, <= 200
var vans >= 0, integer
minimize cost: sum(stock[s] for s in Shop) + 50 * vans
constraint carried: sum(stock[s] for s in Shop) <= 100 * vans
chance served[s in Shop]: P(demand[s] <= stock[s]) >= 95%
"""
GOOD = {"stock": {"north": 120, "south": 130}, "vans": 3}


def refusal(plan, model=SHOPS):
    with pytest.raises(ccdsl.InputError) as error:
        ccdsl.verify_plan(model, plan)
    return str(error.value)


def test_a_plan_is_judged_under_the_distribution_as_written_and_under_another():
    verification = ccdsl.verify_plan(SHOPS, GOOD)
    assert (verification.verdict, verification.objective, verification.broken) == ("met", 400, ())
    assert [chance.probability for chance in verification.chance] == pytest.approx(
        [NormalDist().cdf(z) for z in (2, 3)]
    )
    wider = ccdsl.verify_plan(SHOPS, GOOD, params={"spread": 15})
    assert (wider.verdict, [chance.verdict for chance in wider.chance]) == ("violated", ["violated", "met"])
    assert wider.chance[0].probability == pytest.approx(NormalDist().cdf(20 / 15))


def test_what_is_violated_is_named_with_its_amount():
    verification = ccdsl.verify_plan(SHOPS, {"stock": [120, 210], "vans": 2.75})
    assert verification.verdict == "violated"
    assert dict(verification.broken) == {
        "carried": 55,
        "the upper bound of stock[south]": 10,
        "the integrality of vans": 0.25,
    }
    assert json.loads(verification.to_json())["broken"][0] == {"name": "carried", "amount": 55}


def test_rounding_is_suspected_only_of_short_numbers():
    rounded = ccdsl.verify_plan(SHOPS, {"stock": [116.4, 116.5], "vans": 3})
    assert [chance.verdict for chance in rounded.chance] == ["violated", "met"]
    assert "rounded" in rounded.notes[0]
    assert not ccdsl.verify_plan(SHOPS, {"stock": [100 + math.pi, 120], "vans": 3}).notes


def test_rounding_is_not_blamed_for_a_wide_miss():
    verification = ccdsl.verify_plan(SHOPS, {"stock": [100.5, 120], "vans": 3})
    assert (verification.verdict, list(verification.notes)) == ("violated", [])


def test_only_noise_is_forgiven_at_a_bound_of_zero():
    model = "var x[1..2] >= 0\nminimize x[1] + x[2]"
    assert ccdsl.verify_plan(model, {"x": [1, -1e-15]}).verdict == "met"
    assert ccdsl.verify_plan(model, {"x": [1, -1e-7]}).verdict == "violated"


def test_an_undefined_objective_is_not_met():
    verification = ccdsl.verify_plan("var x\nmaximize log(x)", {"x": -1})
    assert (verification.verdict, verification.objective, verification.broken) == (
        "violated",
        None,
        (("the objective", None),),
    )


def test_no_guarantee_is_carried_over():
    model = """
    random a[1..2] ~ uniform(low = 0, high = 1)
    var x >= 0
    chance c: P(exp(a[1] * x) + a[2]^2 <= 9) >= 100%
    """
    verification = ccdsl.verify_plan(
        model, {"status": "optimal", "chance": [{"guarantee": "exact"}], "variables": {"x": 1}}
    )
    assert (verification.verdict, verification.chance[0].guarantee) == ("undecided", "none")


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
def test_a_probability_as_objective_is_recomputed(sense):
    verification = ccdsl.verify_plan(f"random d ~ normal(mean = 0, sd = 1)\nvar x <= 1\n{sense} P(d <= x)", {"x": 1})
    assert (verification.verdict, verification.objective) == ("met", pytest.approx(NormalDist().cdf(1)))


def test_samples_are_judged_on_the_rows_that_the_solve_held_out():
    model = "param seen[1..400] = 0\nrandom d ~ samples(seen)\nvar x\nminimize x\nchance c: P(d <= x) >= 70%"
    params = {"seen": np.random.default_rng(1).normal(size=400)}
    result = ccdsl.solve(model, "cvar", params, seed=7)
    assert ccdsl.verify_plan(model, result, params, seed=3).chance[0].probability == result.chance[0].probability
    assert (
        ccdsl.verify_plan(model, dict(result.variables), params).chance[0].probability != result.chance[0].probability
    )


def test_arrays_frames_and_tuples_give_the_first_index_first():
    model = "var x[1..2, 1..2]\nmaximize x[1, 2]"
    rows = [[0, 5], [7, 0]]
    frame = pd.DataFrame(rows, index=[1, 2], columns=[1, 2])
    for values in (rows, np.array(rows), frame, frame.stack(), {"1": {"1": 0, "2": 5}, "2": [7, 0]}):
        assert ccdsl.verify_plan(model, {"x": values}).objective == 5


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"stock": {"north": 120}}, "no value for `stock[south]`"),
        ({"stock": {"north": 120, "suoth": 1}}, "did you mean `south`"),
        ({"stock": {"north": 1, "North": 2, "south": 3}}, "given twice"),
        ({"stock": {"north": None, "south": 1}}, "`stock[north]` must be a finite number, not null"),
        ({"stock": [1, 2, 3]}, "needs 2 values, not 3"),
        ({"stock": 5}, "too few labels"),
        ({"van": 3}, "did you mean `vans`"),
        *(({"vans": bad}, "`vans` must be a finite number") for bad in ("3", True, math.nan, 10**400, {"a": 1}, [3])),
    ],
)
def test_a_faulty_plan_is_an_error_that_names_the_place(change, says):
    assert says in refusal(GOOD | change)


@pytest.mark.parametrize(
    ("name", "content", "says"),
    [
        ("p.json", '{"vans": 3,\n "stock": }', "p.json:2:11"),
        ("p.json", '{"vans": 3, "vans": 4}', "`vans` twice"),
        ("p.json", "[1, 2]", "does not name its variables"),
        ("p.json", "", "not valid JSON"),
        ("p.json", "[" * 100_000, "too deeply"),
        ("p.json", '{"format": 1, "status": "infeasible", "variables": {}}', "its status is infeasible"),
        ("p.csv", "name,value\nvans,3\n,3\n", "row 3, column `name`: the cell is blank"),
        ("p.csv", "a,b\n1,2\n", "needs the columns"),
        ("p.csv", "name,shop,value\nstock,north,\nvans,,3\n", "row 2, column `value`: the cell is blank"),
        ("p.csv", "name,shop,value\nstock,north,1\nvans,x,3\n", "row 3, column `name`: `vans[x]` has too many"),
        ("p.csv", "name;shop;value\nstock;north;1,250\n", "may be 1250 or 1.25"),
    ],
    ids=range(11),
)
def test_a_faulty_file_is_an_error_that_names_the_place(tmp_path, name, content, says):
    (tmp_path / name).write_text(content)
    assert says in refusal(tmp_path / name)


def test_a_table_typed_by_hand_is_read(tmp_path):
    text = "Plan for May\r\n\r\nVariable;Shop;Value\r\nvans;;3\r\nstock; South ;130,5\r\nstock;north;120\r\n"
    (tmp_path / "plan.csv").write_text(text, encoding="utf-16")
    assert ccdsl.verify_plan(SHOPS, tmp_path / "plan.csv").objective == 400.5


def test_a_recourse_variable_has_no_place_in_a_plan():
    model = """
    random d ~ discrete(values = [1, 2, 9])
    var x
    var y >= 0, <= 1, recourse
    chance c: P(x + y >= d) >= 60%
    """
    assert ccdsl.verify_plan(model, {"x": 1}).chance[0].probability == pytest.approx(2 / 3)
    assert "recourse variable" in refusal({"x": 1, "y": 0}, model)
