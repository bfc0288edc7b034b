"""The harness must be able to fail."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.scalar_to_quantile import ScalarQuantileForm
from ccdsl.reformulations.joint.independence import IndependentGroups
from tests.soundness import distributions
from tests.soundness.harness import assert_sound, cases


def run_harness(generated, method):
    @settings(max_examples=40, phases=[Phase.generate], report_multiple_bugs=False)
    @given(generated)
    def sound(case):
        assert_sound(case, method)

    sound()


@pytest.mark.parametrize(("change", "complaint"), [(0.99, "unsafe"), (1.01, "not tight")])
def test_a_safety_factor_one_percent_off_is_caught(monkeypatch, change, complaint):
    right = EllipticalForm.safety_factor
    monkeypatch.setattr(EllipticalForm, "safety_factor", lambda form, risks: change * right(form, risks))
    with pytest.raises(AssertionError, match=complaint):
        run_harness(cases(distributions.NORMAL), "exact")


def test_a_pass_that_assumes_positive_coefficients_is_caught(monkeypatch):
    def upper_only(form, risks):
        high = np.concatenate([distribution.upper_quantile(risks[slots]) for slots, distribution in form.distributions])
        return high, high

    monkeypatch.setattr(ScalarQuantileForm, "quantiles", upper_only)
    with pytest.raises(AssertionError, match="unsafe"):
        run_harness(cases([distributions.light_tailed], sources=(1, 1)), "exact")


def test_giving_every_row_the_whole_risk_is_caught(monkeypatch):
    monkeypatch.setattr(
        IndependentGroups, "equal_allocation", lambda groups, risk: risk[groups.entry][groups.of_inequality]
    )
    with pytest.raises(AssertionError, match="unsafe"):
        run_harness(cases(distributions.NORMAL, rows=(2, 3)), "exact(split = equal)")
