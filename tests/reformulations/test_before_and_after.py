"""Each reformulation against the deterministic model that the textbook gives for it.

A case holds a chance constraint and the ordinary constraints that it must become. Both get the same variables and are
optimised in several directions. Where no formula describes the feasible set, its boundary is computed point by point.
"""

import ast
import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from scipy import optimize, stats

import ccdsl

RISK = 0.1
DIRECTIONS = ([1, 1, 1, 1], [1, 3, 2, 5], [3, 1, 4, 2])
HEADINGS = ["Source", "Target", "Assumptions", "Guarantee", "Reference"]


@dataclass(frozen=True)
class Case:
    name: str  # the file that it tests, and after a space the variant
    method: str
    guarantee: str
    before: str
    after: str
    cones: frozenset[str] | None = None  # of `before`, if `after` is a polygon; else they must agree
    exportable: bool = True
    domain: str = ">= 0, <= 9"
    size: int = 2

    def model(self, constraints, direction):
        objective = " + ".join(f"{weight} * x[{i + 1}]" for i, weight in enumerate(direction[: self.size]))
        return f"set I = 1..{self.size}\nvar x[I] {self.domain}\nmaximize {objective}\n{constraints}"


def kinds(problem):
    """What a problem has besides linear constraints."""
    cones = {type(constraint).__name__ for constraint in problem.constraints} & {"SOC", "ExpCone", "PSD"}
    return cones | ({"integer"} if problem.is_mixed_integer() else set())


def solved(text, method=None):
    problem, _ = ccdsl.formulate(text, method=method).to_cvxpy()
    problem.solve(solver=cvxpy.SCIP if problem.is_mixed_integer() else cvxpy.CLARABEL)
    assert problem.status == "optimal"
    return problem


def chance(random, event="w[1] * x[1] + w[2] * x[2] <= 12", risk=RISK):
    return f"{random}\nchance holds: P({event}) >= {1 - risk}"


def constraints(*inequalities):
    return "".join(f"\nconstraint c{number}: {inequality}" for number, inequality in enumerate(inequalities))


def polygon(points):
    """The convex hull of points on the boundary of a feasible set."""
    return f"""
    set V = 1..{len(points)}
    param vertex[V, I] = {np.round(points, 9).tolist()}
    var weight[V] >= 0
    constraint convex: sum(weight[v] for v in V) == 1
    constraint inside[i in I]: x[i] == sum(weight[v] * vertex[v, i] for v in V)
    """


def under_quantile(quantile):
    """The set `quantile(x) <= 12` in the positive quadrant, for a positively homogeneous function."""
    rays = (np.array([part, 1 - part]) for part in np.linspace(1e-6, 1 - 1e-6, 121))
    return polygon([12 * ray / quantile(ray) for ray in rays])


def under_probability(cdf, marginal=stats.norm):
    """The set `cdf(8 - x) >= 1 - RISK`, for two variables with this marginal distribution."""
    limits = marginal.isf(RISK * np.linspace(0.02, 0.98, 49))
    pairs = [(first, optimize.brentq(lambda b, a=first: cdf([a, b]) - (1 - RISK), 0, 8)) for first in limits]
    return polygon(8 - np.array(pairs))


# Two coefficients with the means 2 and 3.
MEAN = "2 * x[1] + 3 * x[2]"
MEANS = "param mean[I] = [2, 3]\n"
NORMAL = MEANS + "random w[i in I] ~ normal(mean = mean[i], sd = i)"
UNIFORM = MEANS + "random w[i in I] ~ uniform(mean[i] - i, mean[i] + i)"
COVARIANCE = MEANS + "param cov[I, I] = [[1, 0.6], [0.6, 4]]\n"
NORM = "sqrt(x[1]^2 + (2 * x[2])^2)"  # the standard deviation under NORMAL, and the half-ranges under UNIFORM
CORRELATED_NORM = f"sqrt((x[1] + 0.6 * x[2])^2 + ({math.sqrt(4 - 0.6**2)} * x[2])^2)"  # by Cholesky's factor
Z, CANTELLI, SUB_GAUSSIAN = stats.norm.isf(RISK), math.sqrt((1 - RISK) / RISK), math.sqrt(2 * math.log(1 / RISK))
GAMMA = stats.gamma(2, scale=1.5)


def mixture_quantile(x):
    """Each coefficient is N(2, 0.3^2) with probability 0.8, and else N(4, 0.6^2)."""
    rare = np.array(list(itertools.product([False, True], repeat=2)))
    weights, means = np.where(rare, 0.2, 0.8).prod(axis=1), np.where(rare, 4, 2) @ x
    deviations = np.sqrt(np.where(rare, 0.6, 0.3) ** 2 @ x**2)
    return optimize.brentq(lambda q: weights @ stats.norm.sf(q, means, deviations) - RISK, 0, 20)


def uniform_quantile(x):
    """A sum of two uniform variables has a trapezoidal density."""
    widths = x * [2, 4]
    ramp = widths.min() / widths.sum()
    return stats.trapezoid.isf(RISK, ramp, 1 - ramp, loc=x.sum(), scale=widths.sum())


def chernoff_bound(log_mgf, largest):
    return optimize.minimize_scalar(lambda t: (log_mgf(t) - math.log(RISK)) / t, bounds=(1e-3, largest)).fun


def gamma_bound(x):
    return chernoff_bound(lambda t: -2 * np.log1p(-1.5 * t * x).sum(), 1 / (1.5 * x.max()))


def two_point_bound(x):
    """The mean 2 on the range [1.9, 8] puts a weight of 0.1 / 6.1 on the upper end."""
    ends, weights = np.array([1.9, 8]), np.array([6, 0.1]) / 6.1
    return chernoff_bound(lambda t: np.log(np.exp(t * np.outer(x, ends)) @ weights).sum(), 20)


def seppala_chords(segments):
    half = math.pi / 4 / segments
    angles = (2 * np.arange(segments) + 1) * half
    return [f"{math.cos(a)} * x[1] + {math.sin(a)} * 2 * x[2] <= {math.cos(half)} * u" for a in angles]


def hillier_chords(segments):
    """The standard deviations of the terms are at most 9 and 18."""
    total = math.hypot(9, 18)
    for i, limit in ((1, 9), (2, 18)):
        knots = np.linspace(0, limit, segments + 1)
        heights = np.sqrt(total**2 - limit**2 + knots**2) - total
        for knot, height, slope in zip(knots, heights, np.diff(heights) / np.diff(knots), strict=False):
            yield f"u[{i}] >= {height} + {slope} * ({i} * x[{i}] - {knot})"


def normal_quantile(ray):
    """Of `w . ray`, where w[i] has the mean i + 1 and the standard deviation i."""
    index = np.arange(1, len(ray) + 1)
    return (index + 1) @ ray + Z * np.linalg.norm(index * ray)


def on_rays(rays):
    sums = [" + ".join(f"{ray[i]} * u[{r + 1}]" for r, ray in enumerate(rays)) + f" == x[{i + 1}]" for i in range(3)]
    bound = " + ".join(f"{normal_quantile(np.array(ray))} * u[{r + 1}]" for r, ray in enumerate(rays))
    return f"set R = 1..{len(rays)}\nvar u[R] >= 0" + constraints(*sums, f"{bound} <= 12")


AXES = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
THREE_NORMALS = chance("random w[i in I] ~ normal(mean = i + 1, sd = i)", "sum(w[i] * x[i] for i in I) <= 12")

INDIVIDUAL = [
    Case("chance_to_nominal", "nominal", "none", chance(NORMAL), constraints(f"{MEAN} <= 12")),
    Case(
        "elliptical_to_soc normal",
        "exact",
        "exact",
        chance(COVARIANCE + "random w[I] ~ mvnormal(mean = mean, cov = cov)"),
        constraints(f"{MEAN} + {Z} * {CORRELATED_NORM} <= 12"),
    ),
    Case(
        "cvar_to_soc",
        "cvar",
        "safe",
        chance(COVARIANCE + "random w[I] ~ mvnormal(mean = mean, cov = cov)"),
        constraints(f"{MEAN} + {stats.norm.pdf(Z) / RISK} * {CORRELATED_NORM} <= 12"),
    ),
    Case(
        "quantile_to_chance",
        "auto",
        "exact",
        "random w[I] ~ discrete([1, 2, 7], [0.5, 0.48, 0.02]) constraint low: quantile(sum(x) + sum(w), 0.9) <= 12",
        constraints("x[1] + x[2] <= 8"),
        exportable=False,
    ),
    Case(
        "elliptical_to_soc t",
        "exact",
        "exact",
        chance(COVARIANCE + "random w[I] ~ mvt(df = 4, loc = mean, shape = cov)"),
        constraints(f"{MEAN} + {stats.t.isf(RISK, 4)} * {CORRELATED_NORM} <= 12"),
    ),
    Case(
        "moments_to_soc ambiguity set",
        "exact",
        "exact",
        chance(COVARIANCE + "random w[I] ~ moments(mean = mean, cov = cov)"),
        constraints(f"{MEAN} + {CANTELLI} * {CORRELATED_NORM} <= 12"),
    ),
    Case(
        "moments_to_soc uniform",
        "chebyshev",
        "safe",
        chance(UNIFORM),
        constraints(f"{MEAN} + {CANTELLI / math.sqrt(3)} * {NORM} <= 12"),
    ),
    Case(
        "bounded_to_soc", "hoeffding", "safe", chance(UNIFORM), constraints(f"{MEAN} + {SUB_GAUSSIAN} * {NORM} <= 12")
    ),
    Case(
        "scalar_to_quantile unknown sign",
        "exact",
        "exact",
        chance("random w ~ gamma(shape = 2, scale = 1.5)", "w * (x[1] - x[2]) + 2 * x[2] <= 8"),
        constraints(*(f"{q} * (x[1] - x[2]) + 2 * x[2] <= 8" for q in (GAMMA.ppf(RISK), GAMMA.isf(RISK)))),
    ),
    Case(
        "scalar_to_quantile Markov",
        "exact",
        "exact",
        chance("random w ~ bounded(mean = 1.2, low = 1, high = 50)", "w * x[1] + 2 * x[2] <= 12"),
        constraints(f"{1 + (1.2 - 1) / RISK} * x[1] + 2 * x[2] <= 12"),
    ),
    Case(
        "almost_sure_to_linear",
        "exact",
        "exact",
        chance(UNIFORM, "w[1] * (x[1] - 2) + w[2] * x[2] <= 12", risk=0),
        constraints(*(f"{end} * (x[1] - 2) + 5 * x[2] <= 12" for end in (1, 3))),
    ),
    Case(
        "mgf_to_exponential_cone normal",
        "chernoff",
        "safe",
        chance(NORMAL),
        constraints(f"{MEAN} + {SUB_GAUSSIAN} * {NORM} <= 12"),
    ),
    Case(
        "mgf_to_exponential_cone gamma",
        "chernoff",
        "safe",
        chance("random w[I] ~ gamma(shape = 2, scale = 1.5)"),
        under_quantile(gamma_bound),
        frozenset({"ExpCone"}),
    ),
    Case(
        "mgf_to_exponential_cone two points",
        "bernstein",
        "safe",
        chance("random w[I] ~ bounded(mean = 2, low = 1.9, high = 8)"),
        under_quantile(two_point_bound),
        frozenset({"ExpCone"}),
    ),
    Case(
        "sum_to_quantile",
        "exact",
        "exact",
        chance("random w[I] ~ mixture(weights = [0.8, 0.2], components = [NARROW, WIDE])")
        .replace("NARROW", "normal(mean = 2, sd = 0.3)")
        .replace("WIDE", "normal(mean = 4, sd = 0.6)"),
        under_quantile(mixture_quantile),
        frozenset({"SOC"}),
    ),
    Case(
        "quantile_to_local_soc", "auto", "none", chance(UNIFORM), under_quantile(uniform_quantile), frozenset({"SOC"})
    ),
    Case(
        "deviation_to_linear Olson and Swenseth",
        "olson_swenseth",
        "safe",
        chance(UNIFORM),
        constraints(f"{MEAN} + {CANTELLI / math.sqrt(3)} * (x[1] + 2 * x[2]) <= 12"),
    ),
    Case(
        "deviation_to_linear Seppala",
        "seppala(segments = 3)",
        "safe",
        chance(NORMAL),
        "var u" + constraints(f"{MEAN} + {Z} * u <= 12", *seppala_chords(3)),
    ),
    Case(
        "deviation_to_linear Hillier",
        "hillier(segments = 4)",
        "safe",
        chance(NORMAL, "w[1] * x[1] + w[2] * x[2] <= 40"),
        "var u[I]" + constraints(f"{MEAN} + {Z} * ({math.hypot(9, 18)} + u[1] + u[2]) <= 40", *hillier_chords(4)),
    ),
    *(
        Case(f"rays_to_linear order {order}", f"ray(order = {order})", "safe", THREE_NORMALS, on_rays(rays), size=3)
        for order, rays in ((1, AXES), (2, [*AXES, (1, 1, 1)]), (3, list(itertools.product([0, 1], repeat=3))[1:]))
    ),
    *(
        Case(
            f"uncertainty_set_to_conic {shape}",
            f"robust(shape = {shape}, size = {size})",
            guarantee,
            chance(UNIFORM),
            after,
        )
        for shape, size, guarantee, after in (
            ("box", "a_priori", "safe", constraints(f"{MEAN} + {SUB_GAUSSIAN} * (x[1] + 2 * x[2]) <= 12")),
            ("ellipsoid", 1.5, "none", constraints(f"{MEAN} + 1.5 * {NORM} <= 12")),
            (
                "polyhedral",
                "a_priori",
                "safe",
                constraints(*(f"{MEAN} + {SUB_GAUSSIAN * math.sqrt(2)} * {i} * x[{i}] <= 12" for i in (1, 2))),
            ),
            (
                "budget",
                1.5,
                "none",
                "var z >= 0\nvar p[I] >= 0"
                + constraints(f"{MEAN} + 1.5 * z + p[1] + p[2] <= 12", "z + p[1] >= x[1]", "z + p[2] >= 2 * x[2]"),
            ),
            (
                "box_ellipsoid",
                1.2,
                "none",
                "var p[I] >= 0"
                + constraints(f"{MEAN} + p[1] + p[2] + 1.2 * sqrt((x[1] - p[1])^2 + (2 * x[2] - p[2])^2) <= 12"),
            ),
        )
    ),
]

STANDARD_NORMALS = "random w[I] ~ normal(mean = 0, sd = 1)"
CORRELATED = "param cov[I, I] = [[1, 0.7], [0.7, 1]]\nrandom w[I] ~ mvnormal(mean = [0, 0], cov = cov)"
BOTH = "all(x[i] + w[i] <= 8 for i in I)"

JOINT = [
    Case(
        "joint_to_individual Bonferroni",
        "exact(split = equal, combine = union)",
        "safe",
        chance(CORRELATED, BOTH),
        f"constraint limit[i in I]: x[i] + {stats.norm.isf(RISK / 2)} <= 8",
    ),
    Case(
        "joint_to_individual product",
        "exact(split = equal)",
        "safe",
        chance(STANDARD_NORMALS, BOTH),
        f"constraint limit[i in I]: x[i] + {stats.norm.ppf(math.sqrt(1 - RISK))} <= 8",
    ),
    Case(
        "joint_to_individual optimal allocation",
        "exact",
        "exact",
        chance(STANDARD_NORMALS, BOTH),
        under_probability(lambda limits: stats.norm.cdf(limits).prod()),
        frozenset(),
    ),
    Case(
        "normal_to_log_concave",
        "exact",
        "exact",
        chance(CORRELATED, BOTH),
        under_probability(stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).cdf),
        frozenset(),
        exportable=False,
    ),
    Case(
        "copula_to_smooth",
        "exact",
        "exact",
        chance("random w[I] ~ copula(logistic(0, 0.5), [[1, 0.7], [0.7, 1]])", BOTH),
        under_probability(
            lambda at: stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).cdf(
                stats.norm.isf(stats.logistic(0, 0.5).sf(at))
            ),
            stats.logistic(0, 0.5),
        ),
        frozenset(),
        exportable=False,
    ),
]

# Five equally likely outcomes, of which a risk of 0.3 lets one be violated.
TABLE = "set K = 1..5\nparam seen[K, I] = [[2, 3], [4, 1], [1, 5], [3, 3.5], [2.5, 2]]\n"
FINITE = TABLE + "random w[I] ~ empirical(seen)"
EXCESS = "sum(seen[k, i] * x[i] for i in I) - 12"
ONE_VIOLATION = TABLE + "var z[K] binary\nconstraint few: sum(z[k] for k in K) <= 1\n"
OVER_THRESHOLD = TABLE + "var t\nvar e[K] >= 0\n"
TAIL = "0.3 * t + sum(e[k] for k in K) / 5"

SCENARIOS = [
    Case(
        "chance_to_scenarios",
        "scenario(samples = 200)",
        "statistical",
        chance(FINITE, risk=0.3),
        f"{TABLE}constraint every[k in K]: {EXCESS} <= 0",
    ),
    Case(
        "cvar_to_linear",
        "cvar",
        "safe",
        chance(FINITE, risk=0.3),
        f"{OVER_THRESHOLD}constraint over[k in K]: {EXCESS} <= t + e[k]" + constraints(f"{TAIL} <= 0"),
    ),
    Case(
        "scenarios_to_mixed_integer big-M",
        "exact",
        "exact",
        chance(FINITE, risk=0.3),
        f"{ONE_VIOLATION}constraint unless[k in K]: {EXCESS} <= 100 * z[k]",
    ),
    Case(
        "scenarios_to_mixed_integer mixing",
        "exact",
        "exact",
        chance(FINITE, BOTH, risk=0.3),
        f"{ONE_VIOLATION}constraint unless[k in K, i in I]: x[i] + seen[k, i] <= 8 + 100 * z[k]",
    ),
    Case(
        "plans_to_linear",
        "exact",
        "exact",
        f"random d ~ poisson(x[1] + 2 * x[2])\nchance c: P(d <= 8) >= {1 - RISK}",
        f"constraint c: x[1] + 2 * x[2] <= {stats.gamma.ppf(RISK, 9)}",
    ),
    Case(
        "probability_to_smooth",
        "exact",
        "exact",
        f"random d ~ gamma(mean = 1 + x[1] + 2 * x[2], sd = 1)\nchance c: P(d <= 12) >= {1 - RISK}",
        f"constraint c: 1 + x[1] + 2*x[2] <= {optimize.brentq(lambda m: stats.gamma.sf(12 * m, m * m) - RISK, 5, 12)}",
        exportable=False,
    ),
]

ITEMS = np.array([[2, 3, 4, 1], [4, 1, 3, 2], [1, 5, 2, 2], [3, 3.5, 5, 1], [2.5, 2, 3, 3]])


def infeasible_sets(capacity, radius):
    """The 1.5 smallest distances to violation must add up to 5 * radius. The dual norm of a set is 1."""
    for chosen in list(itertools.product([0, 1], repeat=4))[1:]:
        distances = np.sort(np.maximum(capacity - ITEMS @ chosen, 0))
        if distances[0] + 0.5 * distances[1] < 5 * radius:
            yield " + ".join(f"x[{i + 1}]" for i in np.flatnonzero(chosen)) + f" <= {sum(chosen) - 1}"


WASSERSTEIN = [
    Case(
        "cvar_to_conic",
        "cvar",
        "safe",
        chance(TABLE + "random w[I] ~ wasserstein(seen, radius = 0.2, norm = 2)", risk=0.3),
        f"{OVER_THRESHOLD}constraint over[k in K]: {EXCESS} <= t + e[k]"
        + constraints(f"0.2 * sqrt(x[1]^2 + x[2]^2) + {TAIL} <= 0"),
    ),
    Case(
        "cvar_to_conic support",
        "cvar",
        "safe",
        chance(TABLE + "random w[I] ~ wasserstein(seen, radius = 0.5, norm = 1, high = 5)", risk=0.3),
        f"""{OVER_THRESHOLD}var lipschitz >= 0
        var g[K, I] >= 0
        constraint over[k in K]: {EXCESS} + sum(g[k, i] * (5 - seen[k, i]) for i in I) <= t + e[k]
        constraint dual_norm[k in K, i in I]: -lipschitz <= x[i] - g[k, i] <= lipschitz
        constraint tail: 0.5 * lipschitz + {TAIL} <= 0
        """,
    ),
    Case(
        "distances_to_mixed_integer",
        "exact",
        "exact",
        chance(TABLE + "random w[I] ~ wasserstein(seen, radius = 0.02, norm = 1)", risk=0.3),
        f"""{TABLE}var t
        var r[K] >= 0
        var z[K] binary
        constraint far[i in I]: 0.3 * t - sum(r[k] for k in K) / 5 >= 0.02 * x[i]
        constraint satisfied[k in K]: t - r[k] <= -({EXCESS}) + 100 * z[k]
        constraint violated[k in K]: t - r[k] <= 100 * (1 - z[k])
        """,
    ),
    Case(
        "covers",
        "exact",
        "exact",
        chance(
            f"set K = 1..5\nparam seen[K, I] = {ITEMS.tolist()}\nrandom w[I] ~ wasserstein(seen, radius = 0.15)",
            "sum(w[i] * x[i] for i in I) <= 9",
            risk=0.3,
        ),
        constraints(*infeasible_sets(9, 0.15)),
        domain="binary",
        size=4,
    ),
]

TWO_SIZES = "random w[I] ~ discrete(values = [1, 2, 4], probs = [0.5, 0.3, 0.2])"
EITHER_FITS = "w[1] + x[1] <= 8 or w[2] + 2 * x[2] <= 8"
STANDARD = "random w[I] ~ normal(mean = 0, sd = 1)"
NO_NARROWER = "(w[1] + x[1] <= 8 or w[2] + x[1] <= 8) and x[2] <= 5"

DISJUNCTIONS = [
    Case(
        "disjunction_to_branch",
        "chebyshev",
        "safe",
        chance(STANDARD, EITHER_FITS),
        constraints(f"x[1] <= 8 - {CANTELLI} or 2 * x[2] <= 8 - {CANTELLI}"),
        cones=frozenset(),
    ),
    Case(
        "formula_to_mixed_integer",
        "exact",
        "exact",
        chance(TWO_SIZES, EITHER_FITS),
        constraints("x[1] <= 4 or x[2] <= 2 or (x[1] <= 7 and x[2] <= 3) or (x[1] <= 6 and x[2] <= 3.5)"),
    ),
    Case(
        "formula_to_smooth",
        "exact",
        "exact",
        chance(STANDARD, NO_NARROWER),
        constraints(f"x[1] <= 8 - {stats.norm.isf(math.sqrt(RISK))}", "x[2] <= 5"),
        exportable=False,
    ),
]

CASES = [*DISJUNCTIONS, *INDIVIDUAL, *JOINT, *SCENARIOS, *WASSERSTEIN]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_reformulation_is_the_textbook_model(case):
    tolerance = 1e-6 if case.cones is None else 2e-4
    for direction in DIRECTIONS:
        before, after = case.model(case.before, direction), solved(case.model(case.after, direction))
        assert after.value < sum(direction[: case.size]) * (1 if case.domain == "binary" else 9), "it does not bind"
        if case.exportable:
            problem = solved(before, case.method)
            assert kinds(problem) == (kinds(after) if case.cones is None else case.cones)
            optimum = problem.value
        else:
            optimum = ccdsl.solve(before, method=case.method).objective
        assert optimum == pytest.approx(after.value, rel=tolerance)
    if case.before.count("chance "):
        assert ccdsl.check(before, method=case.method).chance[0].guarantee == case.guarantee


PACKAGE = Path(ccdsl.__file__).parent / "reformulations"
FILES = sorted([*PACKAGE.rglob("*_to_*.py"), PACKAGE / "wasserstein/covers.py"])


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_reformulation_has_a_specification_and_a_case(path):
    _, *lines = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))).splitlines()
    assert [line.split(": ")[0] for line in lines if line[:1].strip()] == HEADINGS
    assert path.stem in {case.name.split()[0] for case in CASES}
