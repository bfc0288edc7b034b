from pathlib import Path

import numpy as np
import pytest

from ccdsl.budget import Budget
from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse
from ccdsl.verify import check_statistics


class Plan:
    """A model from text, and the values of its declared variables."""

    def __init__(self, text, *values):
        self.model = elaborate(parse(SourceText("test.ccm", text)), Path())
        self.point = np.pad(np.array(values, float), (0, len(self.model.variables) - len(values)))

    def check(self, seed=0, confidence=0.99, **options):
        rng = np.random.default_rng(seed)
        return check_statistics(self.model, self.point, rng, confidence, Budget.start(), **options)


@pytest.fixture(scope="session")
def plan():
    return Plan


@pytest.fixture(scope="session")
def figure():
    """The figure of an expression in the random variables and in x, which is 1 unless it is given."""

    def of(declarations, expression, x=1.0, sense="minimize"):
        return Plan(f"var x >= 0, <= 1000\n{declarations}\n{sense} {expression}", x).check(is_brief=True).objective

    return of
