"""A point of a deterministic problem, before and after it is checked against the model as written."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.request import Solution
from ccdsl.model import GuaranteeKind
from ccdsl.program import Program
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations import Reformulation
from ccdsl.verify.findings import Finding


@dataclass(frozen=True, eq=False)
class Attempt:
    """One deterministic problem, and what the solver made of it."""

    reformulations: tuple[Reformulation, ...]
    program: Program
    solution: Solution

    @property
    def solved(self) -> bool:
        return self.solution.point is not None and self.solution.termination != "unbounded"

    @property
    def cost(self) -> float:
        return self.solution.objective if self.solved else np.inf

    @cached_property
    def sizes(self) -> Floats:
        return typical_sizes(self.program)

    def own_points(self) -> list[Floats]:
        """The solution as each lowering knows it: the model's variables, then its own."""
        point = self.solution.point
        assert point is not None
        stops = np.cumsum([own.program.width - own.width for own in self.reformulations], dtype=int)
        parts = zip(self.reformulations, stops.tolist(), strict=True)
        return [
            np.append(point[: own.width], point[stop + 2 * own.width - own.program.width : own.width + stop])
            for own, stop in parts
        ]


@dataclass(frozen=True, eq=False)
class Answer:
    """A point that satisfies every ordinary constraint. Findings and guarantees are by statement name and entry."""

    attempt: Attempt
    point: Floats
    value: float
    guarantees: Mapping[str, list[GuaranteeKind]]
    findings: Mapping[str, list[Finding]]

    @property
    def passed(self) -> bool:
        return all(finding.verdict == "met" for findings in self.findings.values() for finding in findings)

    def findings_of(self, reformulation: Reformulation) -> list[Finding]:
        return [
            self.findings[reformulation.constraint.name][entry] for entry in reformulation.constraint.entries.tolist()
        ]
