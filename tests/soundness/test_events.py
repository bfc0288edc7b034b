"""Events with `or`, `not` and `count`, against Python's own evaluation of the same text on every outcome."""

import operator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import ccdsl

SIGNS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt, "==": operator.eq, "!=": operator.ne}
ORDERS = ["<=", "<", ">=", ">"]
FINITE = [([0, 1], [0.25, 0.75]), ([-1, 2, 3], [0.5, 0.375, 0.125]), ([0, 1, 4, 5], [0.125, 0.25, 0.5, 0.125])]
CONTINUOUS = {
    "normal(mean = 1, sd = 1.5)": stats.norm(1, 1.5),
    "gamma(shape = 2, scale = 1)": stats.gamma(2),
    "uniform(-2, 3)": stats.uniform(-2, 5),
}


@dataclass(frozen=True)
class Compared:
    """`w[random] + shift` against `x[variable]`."""

    random: int
    shift: int
    sign: str
    variable: int

    def __str__(self):
        return f"w{self.random} + {self.shift} {self.sign} x{self.variable}"

    def __call__(self, w, x):
        return SIGNS[self.sign](w[self.random] + self.shift, x[self.variable])

    @property
    def comparisons(self):
        return [self]


@dataclass(frozen=True)
class Joined:
    """`word` is and, or, not, or the sign between a count and `number`."""

    word: str
    parts: tuple
    number: float

    def __str__(self):
        if self.word in ("and", "or", "not"):
            return (
                f"(not {self.parts[0]})" if self.word == "not" else f"({f' {self.word} '.join(map(str, self.parts))})"
            )
        if len(self.parts) == 2:
            return f"(count({self.parts[0]}, {self.parts[1]}) {self.word} {self.number})"
        index = f"i{len(self.comparisons)}"
        cases = "".join(f"if {index} == {k} then {part} else " for k, part in enumerate(self.parts[:-1]))
        return f"(count({cases}{self.parts[-1]} for {index} in 0..{len(self.parts) - 1}) {self.word} {self.number})"

    def __call__(self, w, x):
        values = np.array(np.broadcast_arrays(*(part(w, x) for part in self.parts)))
        plain = {"and": values.all(axis=0), "or": values.any(axis=0), "not": ~values[0]}
        return plain[self.word] if self.word in plain else SIGNS[self.word](values.sum(axis=0), self.number)

    @property
    def comparisons(self):
        return [one for part in self.parts for one in part.comparisons]


def events(signs):
    leaves = st.builds(Compared, st.integers(0, 2), st.integers(0, 2), st.sampled_from(signs), st.integers(0, 1))
    words, numbers = st.sampled_from(["or", "or", "and", "not", *SIGNS]), st.sampled_from([1, 1, 2, 1.5])

    def joined(parts):
        return st.builds(Joined, words, st.lists(parts, min_size=2, max_size=3).map(tuple), numbers)

    return joined(leaves | joined(leaves))


def model(event, distributions, level, domain, costs=(1, 1)):
    lines = [f"random w{k} ~ {text}" for k, text in enumerate(distributions)]
    lines += [f"var x0 {domain}", f"var x1 {domain}", f"minimize {costs[0]} * x0 + {costs[1]} * x1 + 50"]
    return "\n".join([*lines, f"chance c: P({event}) >= {level}"])


FINITE_TEXTS = [f"discrete(values = {values}, probs = {probs})" for values, probs in FINITE]
TABLE = np.array(list(product(*(values for values, _ in FINITE))))
WEIGHTS = np.prod(list(product(*(probs for _, probs in FINITE))), axis=1)
AS_ONE_TABLE = f"""param seen[1..{len(TABLE)}, 0..2] = {TABLE.tolist()}
random w[0..2] ~ empirical(seen, weights = {WEIGHTS.tolist()})
"""
COSTS, LEVELS = st.sampled_from([(1, 2), (-1, 3), (2, -1), (-1, -1)]), st.sampled_from([0.5, 0.8, 0.95])


def finite_probability(event, x):
    return WEIGHTS @ event(TABLE.T, x)


def continuous_probability(event, x):
    """The event is constant on each cell between the thresholds."""
    points, masses = [], []
    for k, distribution in enumerate(CONTINUOUS.values()):
        cuts = np.unique([0, *(x[one.variable] - one.shift for one in event.comparisons if one.random == k)])
        points.append([cuts[0] - 1, *(cuts[1:] + cuts[:-1]) / 2, cuts[-1] + 1])
        masses.append(np.diff([0, *distribution.cdf(cuts), 1]))
    return np.prod(list(product(*masses)), axis=1) @ event(np.array(list(product(*points))).T, x)


def checked(text, x):
    return ccdsl.verify_plan(text, {"x0": x[0], "x1": x[1]}).chance[0]


@settings(phases=[Phase.generate], max_examples=60)
@given(events(list(SIGNS)), st.tuples(st.integers(-1, 6), st.integers(-1, 6)))
def test_the_check_counts_every_outcome_and_every_tie(event, x):
    entry = checked(model(event, FINITE_TEXTS, 0.5, ""), x)
    assert (entry.probability, entry.checked_by) == (pytest.approx(finite_probability(event, x)), "closed form")


@settings(phases=[Phase.generate], max_examples=40)
@given(events(ORDERS), st.tuples(st.floats(-2, 6), st.floats(-2, 6)))
def test_the_check_has_a_closed_form_for_independent_parts(event, x):
    entry = checked(model(event, CONTINUOUS, 0.5, ""), x)
    assert entry.checked_by == "closed form"
    assert entry.probability == pytest.approx(continuous_probability(event, x), abs=1e-7)


@settings(phases=[Phase.generate], max_examples=40)
@given(events(list(SIGNS)), LEVELS, COSTS, st.booleans())
def test_exact_finds_the_best_whole_plan(event, level, costs, is_one_table):
    """Independent parts get a decision diagram, and one table an indicator for each of its rows."""
    text = model(event, () if is_one_table else FINITE_TEXTS, level, ">= -2, <= 7, integer", costs)
    if is_one_table:
        text = AS_ONE_TABLE + "".join(f"let w{k} = w[{k}]\n" for k in range(3)) + text
    plans = [x for x in product(range(-2, 8), repeat=2) if finite_probability(event, x) >= level]
    formulation = ccdsl.formulate(text, method="exact")
    problem, _ = formulation.to_cvxpy()
    assert formulation.chance[0].guarantee == "exact"
    assert problem.solve(solver="HIGHS") == pytest.approx(min((50 + np.dot(costs, x) for x in plans), default=np.inf))


@settings(phases=[Phase.generate], max_examples=10)
@given(events(ORDERS), LEVELS, COSTS)
def test_exact_over_independent_parts_holds_and_no_plan_beats_its_bound(event, level, costs):
    grid = product(np.linspace(-4, 9, 14), repeat=2)
    best = min((50 + np.dot(costs, x) for x in grid if continuous_probability(event, x) >= level), default=np.inf)
    assume(best < np.inf)
    result = ccdsl.solve(model(event, CONTINUOUS, level, ">= -4, <= 9", costs))
    assert result.status in ("optimal", "feasible")
    assert continuous_probability(event, list(result.variables.values())) >= level - 2e-6
    assert result.objective <= best + 1e-3 * 50
    assert result.bound_confidence != 1 or result.bound <= best + 1e-6


@settings(phases=[Phase.generate], max_examples=12)
@given(events(ORDERS), LEVELS, COSTS, st.sampled_from(["chebyshev", "chernoff", "exact(split = equal)"]))
def test_a_method_on_one_branch_is_safe(event, level, costs, method):
    result = ccdsl.solve(model(event, CONTINUOUS, level, ">= -40, <= 40", costs), method=method)
    assert result.status != "unverified"
    if result.status in ("optimal", "feasible"):
        assert continuous_probability(event, list(result.variables.values())) >= level - 2e-6
