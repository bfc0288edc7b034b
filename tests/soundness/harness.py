"""The one harness that every safe or exact method joins.

A generated event has rows `sum_j (c[i, j] + a[i, j] . x) * xi[j] <= ceiling[i]`. The pass sees x range over a box.
Then x is pinned somewhere in the box and the ceilings are pushed as low as the pass allows, which gives a point on the
edge of what it admits. The product's own check takes no part: the oracle alone judges that point.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse
from ccdsl.model import Linear
from ccdsl.solving.driver import Driver
from ccdsl.solving.registry import treatments_for
from ccdsl.solving.session import Session
from ccdsl.solving.settings import Settings
from tests.soundness.oracle import Random, probability

HIGH_LEVELS = (0.5, 0.7, 0.9, 0.95, 0.999)
ALL_LEVELS = (0.1, 0.35, *HIGH_LEVELS)
NOISE = 1e-6  # what a solver may leave in a row, relative to the model's scale


@dataclass(frozen=True)
class Case:
    randoms: tuple[Random, ...]
    boxes: tuple[tuple[float, float], ...]
    point: tuple[float, ...]
    coefficients: np.ndarray  # row, random number, then the constant and one per variable
    level: float
    scale: float

    @property
    def loadings(self):
        return self.coefficients @ np.array([1, *self.point])

    def text(self, method):
        lines, numbers = [], []
        for k, random in enumerate(self.randoms):
            if random.size == 1:
                lines.append(f"random w{k} ~ {random.distribution}")
                numbers.append(f"w{k}")
            else:
                lines += [f"set S{k} = 1..{random.size}", f"random w{k}[S{k}] ~ {random.distribution}"]
                numbers += [f"w{k}[{entry + 1}]" for entry in range(random.size)]
        lines += [f"var x{k} >= {low}, <= {high}" for k, (low, high) in enumerate(self.boxes)]
        rows = []
        for i, row in enumerate(self.coefficients):
            lines.append(f"var ceiling{i}")
            terms = [
                f"({constant} + {' + '.join(f'{a} * x{k}' for k, a in enumerate(slopes))}) * {number}"
                for (constant, *slopes), number in zip(row.tolist(), numbers, strict=True)
            ]
            rows.append(f"{' + '.join(terms)} <= ceiling{i}")
        lines.append("minimize " + " + ".join(f"{i + 1} * ceiling{i}" for i in range(len(rows))))
        return "\n".join([*lines, f"chance event: P({' and '.join(rows)}) >= {self.level} using {method}"])


@st.composite
def cases(draw, distributions, sources=(1, 3), rows=(1, 1), levels=HIGH_LEVELS, known_signs=False, separate=False):
    """With `known_signs` no coefficient changes sign over the box; with `separate` each row uses one source."""
    scale = draw(st.sampled_from([1.0, 1.0, 1e-4, 1e3, 1e6]))
    randoms = tuple(draw(draw(st.sampled_from(distributions))(scale)) for _ in range(draw(st.integers(*sources))))
    source_of = np.repeat(np.arange(len(randoms)), [random.size for random in randoms])
    sides = [(0, 2), (-3, 0), (1, 4), (-2, -0.5)]
    boxes = tuple(draw(st.lists(st.sampled_from(sides if known_signs else [*sides, (-2, 3)]), min_size=1, max_size=3)))
    point = tuple(low + (high - low) * draw(st.sampled_from([0.3, 0.65, 1.0, 0.0])) for low, high in boxes)
    shape = (draw(st.integers(*rows)), len(source_of), 1 + len(boxes))
    entries = st.lists(
        st.sampled_from([1.0, 0.0, -1.0, 0.5, -2.0, 0.0]), min_size=math.prod(shape), max_size=math.prod(shape)
    )
    coefficients = np.reshape(draw(entries), shape)
    if known_signs:
        signs = np.array([1] + [1 if low >= 0 else -1 for low, _ in boxes])
        coefficients = np.abs(coefficients) * signs * np.where(coefficients[:, :, 1:2] < 0, -1, 1)
    for row in coefficients:
        own = draw(st.integers(0, len(randoms) - 1))
        if separate:
            row[source_of != own] = 0
        if not (row @ np.array([1, *point])).any():
            row[np.argmax(source_of == own)] = np.eye(shape[2])[0]
    return Case(randoms, boxes, point, coefficients, draw(st.sampled_from(levels)), scale)


@st.composite
def one_entry_each(draw, generated):
    """A case in which each inequality keeps just one of its random variables, a different one where it can."""
    case = draw(generated)
    coefficients, first = np.zeros(case.coefficients.shape), draw(st.integers(0, 2))
    for number, row in enumerate(case.coefficients):
        kept = (first + number) % len(row)
        is_used = row[kept] @ np.array([1, *case.point]) != 0
        coefficients[number, kept] = row[kept] if is_used else np.eye(row.shape[1])[0]
    return replace(case, coefficients=coefficients)


SETTINGS = Settings(gap=1e-8, time_limit=600)


def problem_of(text):
    return SETTINGS.problem_of(elaborate(parse(SourceText("generated.ccm", text)), Path()))


def lowest_ceilings(case, method):
    """The ceilings, and the guarantee that the method gives for them."""
    problem = problem_of(case.text(method))
    treatments = treatments_for(problem)
    pinned = Linear.variables(np.arange(len(case.point))) - np.array(case.point)
    session = Session(replace(problem, base=replace(problem.base, equalities=pinned)), SETTINGS)
    final = Driver(session).drive(lambda search: replace(search, wants_candidates=False).run(treatments, None))
    point, [reformulation] = final.solution.point, final.reformulations
    assert point is not None, final.solution
    condition = reformulation.guarantee.condition
    assert condition is None or condition(point[: problem.base.width]).all()
    return point[len(case.point) :][: len(case.coefficients)], reformulation.guarantee.kinds[0]


def assert_sound(case, method, guarantees=("exact", "safe")):
    ceilings, guarantee = lowest_ceilings(case, method)
    assert guarantee in guarantees
    noise = NOISE * (case.scale + np.abs(ceilings))
    achieved, error = probability(case.randoms, case.loadings, ceilings + noise)
    assert achieved + error >= case.level - 1e-9, f"unsafe: {achieved} under {case.level}"
    if guarantee == "exact":
        achieved, error = probability(case.randoms, case.loadings, ceilings - 100 * noise)
        assert achieved - error < case.level, f"not tight: {achieved} with lower ceilings"
