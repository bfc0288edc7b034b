"""The claims of each role, the quantile operator and the formulas, against the distributions' own functions."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

from ccdsl.model.distributions.catalogue import SIGNATURES
from ccdsl.model.distributions.signature import ArgumentKind, Dimension
from ccdsl.model.expressions import evaluate, variable
from ccdsl.model.operators import OPERATORS
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.formulas import Formula, mean_formula, quantile_formula, with_monotone_arguments
from ccdsl.model.parametric.quantile import quantile_of
from ccdsl.model.parametric.roles import ADDITIVE, ROLES

Z = np.array([-5.0, -2.5, -1.0, -0.2, 0.0, 0.6, 1.7, 3.0, 5.0])


def member(name, counts=None, **numbers):
    return Family(name, tuple(numbers), (), (("counts", counts),) if counts else ()), np.array(
        [*numbers.values()], float
    )


MEMBERS = [
    member("normal", mean=3, sd=2), member("normal", mean=3, variance=2), member("laplace", loc=3, scale=2),
    member("logistic", loc=3, scale=2), member("cauchy", loc=3, scale=2), member("student_t", df=4, loc=3, scale=2),
    member("gumbel", loc=3, scale=2), member("gumbel", mean=3, sd=2), member("gev", loc=3, scale=2, xi=0.2),
    member("uniform", low=1, high=9), member("triangular", low=1, mode=3, high=9),
    member("pert", low=1, mode=3, high=9),
    member("beta", a=2, b=3), member("beta", mean=0.4, sd=0.1), member("lognormal", mu=1, sigma=0.5),
    member("lognormal", mean=5, sd=2), member("exponential", mean=3), member("exponential", rate=0.3),
    member("gamma", shape=3, scale=2), member("gamma", shape=3, rate=0.5), member("gamma", mean=5, sd=2),
    member("chi_square", df=4), member("weibull", shape=2, scale=4), member("weibull", mean=5, sd=2),
    member("rayleigh", scale=3), member("rayleigh", mean=3), member("pareto", shape=3, scale=2),
    member("bernoulli", p=0.3), member("binomial", n=10, p=0.4), member("poisson", mean=4),
    member("negative_binomial", "failures", successes=2.5, p=0.4), member("negative_binomial", mean=4, sd=3),
    member("negative_binomial", "trials", successes=2, p=0.4), member("geometric", "trials", p=0.3),
    member("geometric", "failures", p=0.3), member("geometric", "trials", mean=3),
    member("discrete_uniform", low=1, high=7),
    (Family("discrete", (), (("values", 3), ("probs", 3))), np.array([4, 1, 6, 0.2, 0.3, 0.5])),
    (Family("mixture", (), (("weights", 2),), (), (member("poisson", mean=0)[0],) * 2), np.array([0.3, 0.7, 2, 9])),
]  # fmt: skip
TRUNCATED = [
    (Family("truncated", ("low", "high"), parts=(family,)), np.append([0.3 if family.name == "beta" else 1, 6], values))
    for family, values in MEMBERS
    if family.name != "bernoulli"
]


def each_of(members):
    return pytest.mark.parametrize(("family", "values"), members, ids=[one.members[0].name for one, _ in members])


def test_every_one_dimensional_argument_has_a_role():
    for signature in SIGNATURES.values():
        numbers = {spec.name for spec in signature.arguments if spec.kind in (ArgumentKind.NUMBER, ArgumentKind.LIST)}
        if signature.dimension is not Dimension.MANY:
            assert ROLES[signature.name].keys() == numbers


@each_of(MEMBERS + TRUNCATED)
def test_each_direction_holds(family, values):
    points = np.linspace(-4, 15, 39)[:, None] * (0.1 if family.members[0].name == "beta" else 1)
    for slot, role in enumerate(family.roles):
        raised = values.copy()
        raised[slot] += 1 if role.is_whole else 0.3 * values[slot]
        if role.direction:
            before, after = family.make(np.column_stack([values, raised])).sf(points).T
            assert np.all(role.direction * (after - before) >= -1e-12)


@each_of(MEMBERS)
def test_positions_shift_it_and_scales_stretch_it(family, values):
    kinds = np.array([role.kind for role in family.roles])
    shift, moved = 1.5 * ("position" in kinds), values.copy()
    for slot, role in enumerate(family.roles):
        if role.kind == "position":
            moved[slot] = shift + 2 * values[slot]
        elif role.kind == "scale":
            moved[slot] = values[slot] * 2 ** (1 / role.power) if role.power else values[slot] + np.log(2)
    factor, quantile = 1 + np.any(kinds != "shape"), quantile_of(family).value
    assert quantile(Z, *moved) == pytest.approx(shift + factor * quantile(Z, *values), rel=1e-7)


@each_of(MEMBERS)
def test_the_formulas_are_the_means_and_the_quantiles(family, values):
    arguments = [Formula(variable(slot)) for slot in range(len(values))]
    if (mean := mean_formula(family, arguments, lambda node: evaluate(node, values))) is not None:
        assert evaluate(mean.node, values) == pytest.approx(family.make(values[:, None]).mean()[0])
    else:
        assert family.name in ("cauchy", "gev", "weibull")
    if family.numbers == ("mean", "sd"):
        other, numbers = with_monotone_arguments(family, *arguments)
        same = other.make(np.array([[evaluate(number.node, values)] for number in numbers]))
        assert [same.mean()[0], same.variance()[0] ** 0.5] == pytest.approx(values)
    if (quantile := quantile_formula(family, arguments, -1.7)) is not None:
        assert evaluate(quantile.node, values) == pytest.approx(quantile_of(family).value(-1.7, *values))


@pytest.mark.parametrize("name", ADDITIVE)
def test_additive_arguments_add_means_and_variances(name):
    family, values = next(pair for pair in MEMBERS if pair[0].name == name)
    doubled = values * np.where(np.array(family.numbers) == ADDITIVE[name], 2, 1)
    both = family.make(np.column_stack([values, doubled]))
    assert [both.mean()[1], both.variance()[1]] == pytest.approx([2 * both.mean()[0], 2 * both.variance()[0]])


@each_of(MEMBERS + TRUNCATED[:2])
def test_an_image_holds_every_value(family, values):
    quantile, rng = quantile_of(family), np.random.default_rng(0)
    widths = np.array([role.is_whole or 0.05 * (role.high > 1 or bool(role.direction)) for role in family.roles])
    ends = np.array([[[-1.0], [2.0]], *np.stack([values - widths, values + widths], axis=1)[:, :, None]])
    ends = np.concatenate(
        [ends, np.where([[[True]], *([[bool(one.direction)]] for one in family.roles)], ends, ends[:, :1])], 2
    )
    (low, high), picks = quantile.image(*ends), rng.integers(2, size=(len(ends), 30))
    inside = quantile.value(*np.take_along_axis(ends, picks[:, :, None], axis=1))
    assert np.all((low <= inside) & (inside <= high))
    assert np.isfinite(high[1] - low[1])


def test_counts_have_scipys_quantiles_for_fixed_and_for_varying_arguments():
    quantile, z = quantile_of(member("binomial", n=0, p=0)[0]), np.random.default_rng(0).normal(size=500)
    for n in (3, 10**9, np.arange(500)):
        assert np.array_equal(quantile.value(z, n, 0.3), stats.binom.ppf(special.ndtr(z), n, 0.3))
    assert np.isnan(quantile.value(0.0, [2.5, -1, 3], [0.3, 0.3, 1.1])).all()


def test_a_smoothed_count_is_within_half_a_unit_and_has_the_slope_of_the_mean():
    quantile, z = quantile_of(member("poisson", mean=0)[0]), special.ndtri(np.arange(0.5, 4000) / 4000)
    counts = quantile.value(z, 6.0)
    assert np.abs(quantile.smoothed(z, 6.0) - counts).max() <= 0.5
    assert quantile.slopes(counts, z, 6.0)[1].mean() == pytest.approx(1, abs=0.01)


def test_an_operator_enters_the_table_of_the_process_that_unpickles_it():
    quantile = quantile_of(MEMBERS[0][0])
    assert pickle.loads(pickle.dumps(quantile)) is OPERATORS[quantile.name]
