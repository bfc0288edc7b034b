import math
import re

import numpy as np
import pytest

from ccdsl.verify import Estimate, judge
from ccdsl.verify.sampling import clopper_pearson


def sampled(failures, samples, held_out=False):
    least, most = clopper_pearson(np.array([failures]), samples, 0.99)
    return Estimate(failures / samples, least[0], most[0], "sampling", samples, held_out)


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
    assert judge(sampled(51, 1000), 0.05, guarantee).verdict == "met"
    assert judge(sampled(90, 1000), 0.05, guarantee).verdict == "violated"


@pytest.mark.parametrize(("failures", "risk"), [(45, 0.05), (0, 1e-5)])
def test_undecided_says_how_many_samples_would_decide(failures, risk):
    finding = judge(sampled(failures, 1000), risk, "none")
    assert finding.verdict == "undecided"
    needed = int(re.fullmatch(r"about ([\d,]+) samples would decide", finding.note)[1].replace(",", ""))
    for samples, verdict in [(needed, "met"), (needed // 2, "undecided")]:
        assert judge(sampled(failures * samples // 1000, samples), risk, "none").verdict == verdict


@pytest.mark.parametrize(
    ("estimated", "risk", "words"),
    [
        (Estimate(math.nan, 0, 1, "not checked"), 0.05, "cannot work out"),
        (Estimate(0.2, 0.01, 0.2, "bound on the worst case"), 0.05, "between 0.01 and 0.2"),
        (sampled(0, 1000), 0, "no number of samples"),
        (sampled(50, 1000), 0.05, "equals the level"),
        (sampled(4, 100, held_out=True), 0.05, "rows would decide"),
    ],
)
def test_undecided_says_why(estimated, risk, words):
    finding = judge(estimated, risk, "none")
    assert finding.verdict == "undecided"
    assert words in finding.note
