"""A reported bound is clipped to the answer, which would hide a wrong one. So these look at the proof itself."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.bounds.relaxations import budget
from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse
from ccdsl.model import MethodSpec
from ccdsl.solving.bounding import prove_by_relaxations
from ccdsl.solving.driver import Driver
from ccdsl.solving.registry import treatments_for
from ccdsl.solving.session import Session
from ccdsl.solving.settings import Settings
from tests.bounds.brute import MIXTURES, MOMENTS, SINGLES, Row, Toy, toys

LOW_LEVELS = (0.2, 0.45)


def proved(toy, from_poor_answer, time_limit):
    model = elaborate(parse(SourceText("toy.ccm", toy.text())), Path())
    session = Session(Settings().problem_of(model), Settings(time_limit=time_limit, gap=0.002))
    if from_poor_answer:
        equal = MethodSpec("exact", {"split": "equal", "combine": "union"})
        Driver(session).run(treatments_for(replace(session.problem, method=equal)))
    prove_by_relaxations(session, [])
    return session.incumbent


def assert_valid(toy, from_poor_answer, tight=False):
    # A proof that is cut short is still valid, but it need not be tight.
    incumbent, optimum = proved(toy, from_poor_answer, 600 if tight else 20), toy.optimum()
    if incumbent.status == "infeasible":
        assert optimum == np.inf, "a feasible model was called infeasible"
        return
    assert not incumbent.is_bound_refuted, "the bound cuts off a feasible point"
    assert incumbent.bound <= optimum + 1e-5 * toy.scale, "the bound cuts off a feasible point"
    if tight and optimum < np.inf:
        assert incumbent.bound >= optimum - 0.25 * toy.scale


@settings(max_examples=12)
@given(toys(["normal"]), st.booleans())
def test_independent_normal_rows(toy, from_poor_answer):
    assert_valid(toy, from_poor_answer, tight=True)


@settings(max_examples=12)
@given(toys(list(MIXTURES), least_rows=1), st.booleans())
def test_mixtures(toy, from_poor_answer):
    assert_valid(toy, from_poor_answer)


@settings(max_examples=12)
@given(toys([*SINGLES, MOMENTS, "normal"]), st.booleans())
def test_single_numbers_and_moments(toy, from_poor_answer):
    assert_valid(toy, from_poor_answer, tight=toy.lowest == 0)


@pytest.mark.slow
@settings(max_examples=12)
@given(toys(["normal", "skewed", *SINGLES], levels=LOW_LEVELS), st.booleans())
def test_levels_under_one_half(toy, from_poor_answer):
    assert_valid(toy, from_poor_answer)


@settings(max_examples=6)
@given(toys(["normal", "skewed"], dependent=True), st.booleans())
def test_dependent_rows(toy, from_poor_answer):
    assert_valid(toy, from_poor_answer)


@settings(max_examples=12)
@given(toys(["normal"], levels=(0.3, 0.9, 0.99), dependent=True, constant=True), st.booleans())
def test_correlated_right_hand_sides(toy, from_poor_answer):
    assert_valid(toy, from_poor_answer, tight=True)


def test_a_budget_over_dependent_rows_is_caught(monkeypatch):
    rows = [Row("normal", 1, loading, (0.4, 0, 0), 0.8, (4, 0, 0)) for loading in ((0, 0.5, 0), (0, 0, 0.5))]
    toy = Toy(tuple(rows), (-3, -3), 0, 0.8)
    assert_valid(toy, from_poor_answer=False)

    honest = budget.independent_groups

    def as_if_independent(rows, combine):
        each = {"of_inequality": np.arange(len(rows)), "entry": rows.entry, "lossless": np.ones(len(rows), bool)}
        return replace(honest(rows, combine), **each)

    monkeypatch.setattr(budget, "independent_groups", as_if_independent)
    with pytest.raises(AssertionError, match="cuts off a feasible point"):
        assert_valid(toy, from_poor_answer=False)
