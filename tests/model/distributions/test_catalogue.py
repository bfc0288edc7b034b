"""Calls that are refused, and what the refusal says."""

import re

import numpy as np
import pytest

from ccdsl.model.distributions import DistributionError, make_distribution
from ccdsl.model.distributions.catalogue import signature_of

UNIFORM = make_distribution("uniform", {"low": 0, "high": 1}, 2)
JOINT = make_distribution("dirichlet", {"alpha": 1}, 2)
AMBIGUITY_SET = make_distribution("moments", {"mean": 0, "sd": 1}, 2)
TABLE = [[1, 2], [3, -4]]


@pytest.mark.parametrize(
    ("name", "positional", "named", "says"),
    [
        ("normal", 2, [], "sd = .*variance ="),
        ("normal", 1, [], "needs `sd` or `variance`"),
        ("normal", 1, ["sd", "variance"], "not both"),
        ("normal", 1, ["sigma"], "no argument `sigma`"),
        ("normal", 1, ["mean", "sd"], "twice"),
        ("uniform", 3, [], "at most 2"),
        ("uniform", 1, [], "needs the argument `high`"),
        ("lognormal", 0, ["mu", "sd"], "not both"),
        ("exponential", 1, [], "mean = .*rate ="),
        ("mvnormal", 1, ["sd"], "`corr`"),
        ("nromal", 0, [], "did you mean `normal`"),
    ],
)
def test_binding_errors(name, positional, named, says):
    with pytest.raises(DistributionError) as caught:
        signature_of(name).bind([0] * positional, [(argument, 0) for argument in named])
    assert re.search(says, f"{caught.value.message} {caught.value.hint}")


def test_binding():
    assert signature_of("gamma").bind(["a"], [("rate", "b")]) == {"shape": "a", "rate": "b"}


@pytest.mark.parametrize(
    ("name", "arguments", "argument", "entry", "says"),
    [
        ("normal", {"mean": 0, "sd": [1, -1]}, "sd", 1, "negative"),
        ("normal", {"mean": [0, np.nan], "sd": 1}, "mean", 1, "finite"),
        ("normal", {"mean": [0, 1, 2], "sd": 1}, "mean", None, "2 values"),
        ("normal", {"mean": "many", "sd": 1}, "mean", None, "numbers only"),
        ("uniform", {"low": [0, 2], "high": 1}, "low", 1, "above"),
        ("lognormal", {"mu": 1000, "sigma": 1}, "mu", 0, "700"),
        ("exponential", {"rate": 0}, "rate", 0, "zero"),
        ("triangular", {"low": 0, "mode": 2, "high": 1}, "mode", 0, "between"),
        ("bernoulli", {"p": 5}, "p", 0, "between 0 and 1"),
        ("binomial", {"n": 2.5, "p": 0.5}, "n", 0, "whole"),
        ("poisson", {"mean": 1e20}, "mean", 0, "above"),
        ("discrete", {"values": []}, "values", None, "one or more"),
        ("discrete", {"values": [1, 2], "probs": [0.5, 0.6]}, "probs", None, "add up to 1"),
        ("discrete", {"values": [1, 2], "probs": [1.5, -0.5]}, "probs", None, "negative"),
        ("discrete", {"values": [1, 2], "probs": [1]}, "probs", None, "one for each value"),
        ("mvnormal", {"mean": 0, "cov": [[1, 2], [2, 1]]}, "cov", None, "semidefinite"),
        ("mvnormal", {"mean": 0, "cov": [[1e12, 0], [0, -1e-9]]}, "cov", 1, "semidefinite"),
        ("mvnormal", {"mean": 0, "cov": [[1, 0.5], [0, 1]]}, "cov", None, "symmetric"),
        ("mvnormal", {"mean": 0, "cov": [1, 1]}, "cov", None, "2 by 2"),
        ("mvnormal", {"mean": 0, "sd": 1, "corr": [[1, 0], [0, 2]]}, "corr", 1, "diagonal"),
        ("mvt", {"df": 0, "loc": 0, "shape": np.eye(2)}, "df", None, "zero"),
        ("truncated", {"law": UNIFORM, "low": [0, 2]}, "low", 1, "no probability"),
        ("truncated", {"law": JOINT}, "law", None, "one-dimensional"),
        ("mixture", {"weights": [1], "components": [AMBIGUITY_SET]}, "components", None, "fully known"),
        ("mixture", {"weights": [1], "components": [3]}, "components", None, "distributions"),
        ("empirical", {"table": TABLE, "weights": [0, 0]}, "weights", None, "positive total"),
        ("samples", {"table": [1, 2]}, "table", None, "rows of 2"),
        ("fit", {"table": TABLE[:1]}, "table", None, "at least 2"),
        ("fit", {"table": TABLE, "family": "lognormal"}, "table", 1, "positive"),
        ("fit", {"table": TABLE, "family": "gamma"}, "table", 1, "positive.*observation 2 is -4"),
        ("fit", {"table": TABLE, "family": "mvt"}, "family", None, "mvt"),
        ("fit", {"table": TABLE, "components": 2}, "components", None, "does not apply"),
        ("fit", {"table": TABLE, "family": "mixture", "components": 3}, "components", None, "distinct"),
        ("bounded", {"mean": 2, "low": 0, "high": 1}, "mean", 0, "between"),
        ("wasserstein", {"table": TABLE, "radius": -1}, "radius", None, "negative"),
        ("wasserstein", {"table": TABLE, "radius": 1, "norm": 3}, "norm", None, "3"),
        ("wasserstein", {"table": TABLE, "radius": 1, "low": 0}, "low", 1, "observation 2"),
    ],
)
def test_value_errors(name, arguments, argument, entry, says):
    with pytest.raises(DistributionError, match=says) as caught:
        make_distribution(name, arguments, 2)
    assert (caught.value.argument, caught.value.entry) == (argument, entry)


def test_indefinite_matrix_of_possible_correlations():
    with pytest.raises(DistributionError, match="semidefinite"):
        make_distribution("mvnormal", {"mean": 0, "cov": 1.9 * np.eye(3) - 0.9}, 3)
