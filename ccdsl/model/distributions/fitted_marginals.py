"""`fit` for a one-dimensional family: each column by maximum likelihood, and their dependence by a Gaussian copula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model.distributions import counts, discrete, extreme, interval, positive, symmetric
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.copula import coupled
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.errors import DistributionError, invalid
from ccdsl.model.distributions.likelihood import ESTIMATORS, Estimate, NoMaximum, binomial_trials
from ccdsl.model.distributions.signature import Signature

FAMILIES: Mapping[str, Signature] = {
    signature.name: signature
    for signature in (
        *(interval.uniform, interval.beta, interval.triangular, interval.pert),
        *(positive.exponential, positive.gamma, positive.weibull, positive.rayleigh, positive.chi_square),
        *(symmetric.laplace, symmetric.logistic, symmetric.cauchy, symmetric.student_t),
        *(extreme.gumbel, extreme.gev, extreme.pareto),
        *(discrete.discrete, discrete.bernoulli, discrete.binomial, discrete.discrete_uniform),
        *(counts.poisson, counts.negative_binomial, counts.geometric),
    )
}
_HERMITE_TERMS = 100
_ANY_DATA = "`family = normal` and `empirical(...)` take any numbers"


def fitted(family: str, table: Floats, given: ArgumentReader) -> Distribution:
    """The family's most likely member for each column. Several columns are joined by a Gaussian copula."""
    known = _known_arguments(family, given)
    _require_support(family, table, known)
    if family == "discrete":
        arguments: dict[str, object] = {"values": table.T}
    else:
        estimates = [_estimate(family, table, entry, known) for entry in range(table.shape[1])]
        arguments = {name: [estimate[name] for estimate in estimates] for name in estimates[0]}
    try:
        marginals = FAMILIES[family].make({**arguments, **known}, table.shape[1])
    except DistributionError as fault:
        raise invalid("table", f"gives a `{family}` whose {fault.message}", fault.hint, fault.entry) from None
    assert isinstance(marginals, Entrywise)
    if table.shape[1] == 1:
        return replace(marginals, caveat=caveat(_call(family, {**arguments, **known}), table))
    described = caveat(f"a Gaussian copula of {family} distributions", table)
    return coupled(replace(marginals, caveat=described), _score_factor(table), np.inf, described)


def caveat(described: str, table: Floats) -> str:
    return f"the guarantee is for {described} fitted to {len(table)} observations, not for the true distribution"


def _call(family: str, arguments: Mapping[str, object]) -> str:
    """The estimate as a model would write it."""
    if family == "discrete":
        return "a discrete distribution"
    shown = {
        name: value if isinstance(value, str) else f"{np.ravel(np.array(value))[0]:.6g}"
        for name, value in arguments.items()
    }
    names = [spec.name for spec in FAMILIES[family].arguments if spec.name in shown]
    return f"{family}({', '.join(f'{name} = {shown[name]}' for name in names)})"


def _known_arguments(family: str, given: ArgumentReader) -> dict[str, Floats | str]:
    """Those that the model states, and that are not estimated."""
    if family == "geometric":
        if "counts" not in given:
            hint = "add `counts = failures` if they start at 0, or `counts = trials` if they start at 1"
            raise DistributionError("law-argument", "`family = geometric` needs the argument `counts`", hint, "family")
        return {"counts": given.word("counts", counts.COUNTS)}
    return {"n": given.whole("n")} if "n" in given else {}


def _require_support(family: str, table: Floats, known: Mapping[str, Floats | str]) -> None:
    is_whole, hint = table == np.round(table), _ANY_DATA
    match family:
        case "gamma" | "weibull" | "rayleigh" | "chi_square" | "pareto":
            inside, rule = table > 0, "positive"
            if table.min() == 0:
                hint = "for occasional zeros, fit the other rows, and mix the result with `discrete([0])`"
        case "exponential":
            inside, rule = table >= 0, "0 or more"
        case "beta":
            inside, rule = (table > 0) & (table < 1), "above 0 and under 1"
            hint = "`family = pert` estimates the range too"
        case "bernoulli":
            inside, rule = (table == 0) | (table == 1), "0 or 1"
        case "discrete_uniform":
            inside, rule = is_whole, "whole numbers"
        case "binomial" if "n" in known:
            inside, rule = is_whole & (table >= 0) & (table <= np.array(known["n"])), "whole numbers from 0 to `n`"
        case "binomial" | "poisson" | "negative_binomial" | "geometric":
            least = int(family == "geometric" and known["counts"] == "trials")
            inside, rule = is_whole & (table >= least), f"whole numbers from {least}"
        case _:
            return
    if not inside.all():
        row, entry = np.argwhere(~inside)[0].tolist()
        complaint = f"must be {rule} to fit `{family}`, but observation {row + 1} is {table[row, entry]:.10g}"
        raise invalid("table", complaint, hint, entry)


def _estimate(family: str, table: Floats, entry: int, known: Mapping[str, Floats | str]) -> Estimate:
    values = table[:, entry]
    try:
        with np.errstate(all="ignore"):
            if family == "binomial":
                n = float(known["n"][entry]) if "n" in known else binomial_trials(values)
                return {"n": n, "p": values.mean() / max(n, 1)}
            _require_variety(family, values)
            return ESTIMATORS[family](values)
    except NoMaximum as fault:
        complaint = f"has observations for which no `{family}` is the most likely, because {fault}"
        raise invalid("table", complaint, fault.hint, entry) from None


def _require_variety(family: str, values: Floats) -> None:
    """A family needs as many different observations as it has parameters, unless it can be constant."""
    if family in ("exponential", "rayleigh", "chi_square", "bernoulli", "poisson", "geometric", "discrete_uniform"):
        return
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise NoMaximum("they are all equal", "`family = normal` makes that a constant")
    if family in ("gev", "student_t", "triangular", "pert") and len(np.unique(values)) < 3:
        raise NoMaximum("they take only two values, and it has three parameters", _ANY_DATA)


def _score_factor(table: Floats) -> Floats:
    """A factor of the Gaussian copula's correlation, under which the normal scores of the ranks vary as observed.

    Ties weaken the correlation of those scores. So each is expanded in Hermite polynomials of the underlying normal
    variable, which makes a covariance a power series in the underlying correlation (Mehler), and that is solved.
    """
    scores, series = np.zeros(table.shape), np.zeros((_HERMITE_TERMS, table.shape[1]))
    for entry, column in enumerate(table.T):
        _, rank, repeats = np.unique(column, return_inverse=True, return_counts=True)
        through = np.cumsum(repeats)
        levels, steps = special.ndtri((through - repeats / 2) / len(column)), special.ndtri(through[:-1] / len(column))
        scores[:, entry] = levels[rank] - levels[rank].mean()
        earlier, current = np.zeros(len(steps)), np.diff(levels) * np.exp(-(steps**2) / 2) / np.sqrt(2 * np.pi)
        for order in range(_HERMITE_TERMS):
            series[order, entry] = current.sum() / np.sqrt(order + 1)
            earlier, current = current, (steps * current - np.sqrt(order) * earlier) / np.sqrt(order + 1)
    observed = scores.T @ scores / len(table)
    correlation = np.zeros(observed.shape)
    for step in 0.5 ** np.arange(1, 31):
        covariance = np.zeros(observed.shape)
        for terms in series[::-1]:
            covariance = (covariance + np.outer(terms, terms)) * correlation
        correlation += step * np.sign(observed - covariance)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)  # pairs that are solved apart need not be semidefinite together
    factor = vectors[:, values > 1e-8] * np.sqrt(values[values > 1e-8])
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)
