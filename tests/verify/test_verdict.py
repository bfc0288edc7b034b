import math
import re

import numpy as np
import pytest

from ccdsl.verify import Estimate, judge
from ccdsl.verify.sampling import clopper_pearson


def drawn(failures, draws, name="fresh draws"):
    least, most = clopper_pearson(np.array([failures]), draws, 0.99)
    return Estimate(failures / draws, least[0], most[0], name, draws)


@pytest.mark.parametrize(
    ("failure", "risk", "verdict"),
    [
        (0.0500009, 0.05, "met"),
        (0.050002, 0.05, "violated"),
        (1.00009e-9, 1e-9, "met"),
        (1.001e-9, 1e-9, "violated"),
        (1 - 0.99995e-6, 1 - 1e-6, "met"),
        (1 - 0.999e-6, 1 - 1e-6, "violated"),
        (1e-300, 0, "violated"),
    ],
)
@pytest.mark.parametrize("guarantee", ["exact", "none"])
def test_a_closed_form_decides_up_to_solver_noise(failure, risk, verdict, guarantee):
    assert judge(Estimate(failure, failure, failure, "closed form"), risk, guarantee).verdict == verdict


@pytest.mark.parametrize("guarantee", ["exact", "safe", "statistical"])
def test_a_guarantee_stands_unless_contradicted(guarantee):
    assert judge(drawn(51, 1000), 0.05, guarantee).verdict == "met"
    assert judge(drawn(90, 1000), 0.05, guarantee).verdict == "violated"


@pytest.mark.parametrize(("failures", "risk"), [(45, 0.05), (0, 1e-5)])
def test_undecided_says_how_many_draws_would_decide(failures, risk):
    finding = judge(drawn(failures, 1000), risk, "none")
    assert finding.verdict == "undecided"
    needed = int(re.fullmatch(r"about ([\d,]+) draws would decide", finding.note)[1].replace(",", ""))
    for draws, verdict in [(needed, "met"), (needed // 2, "undecided")]:
        assert judge(drawn(failures * draws // 1000, draws), risk, "none").verdict == verdict


@pytest.mark.parametrize(
    ("found", "risk", "words"),
    [
        (Estimate(math.nan, 0, 1, "not checked"), 0.05, "cannot work out"),
        (Estimate(0.2, 0.01, 0.2, "bound on the worst case"), 0.05, "between 0.01 and 0.2"),
        (drawn(0, 1000), 0, "no number of draws"),
        (drawn(50, 1000), 0.05, "equals the level"),
        (drawn(4, 100, "100 held-out rows"), 0.05, "rows would decide"),
    ],
)
def test_undecided_says_why(found, risk, words):
    finding = judge(found, risk, "none")
    assert finding.verdict == "undecided"
    assert words in finding.note
