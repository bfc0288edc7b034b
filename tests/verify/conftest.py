from pathlib import Path

import numpy as np
import pytest

from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse
from ccdsl.verify import closed_form, estimate


class Case:
    """A model from text, and a point given in the order of its variables."""

    def __init__(self, text, *point):
        self.model = elaborate(parse(SourceText("test.ccm", text)), Path())
        self.point = np.array(point, float)

    def closed(self):
        return closed_form(self.model, self.model.chances[0], self.point)

    def estimates(self, samples=100_000, seed=0, confidence=0.9999):
        return estimate(self.model, self.model.chances[0], self.point, np.random.default_rng(seed), confidence, samples)

    @property
    def exact(self):
        (estimated,) = self.closed()
        assert estimated.least == pytest.approx(estimated.most, rel=1e-9)
        return estimated.failure


@pytest.fixture
def case():
    return Case
