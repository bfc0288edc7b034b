"""Factors of covariance matrices, singular ones included."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions.errors import invalid

_ROUNDING = 1e-8  # on the scale of a correlation


def factorise(covariance: Floats, argument: str = "cov") -> Floats:
    """F with `F @ F.T` the covariance: triangular up to the order of its rows, with a column per unit of rank.

    It is the correlation that is factored, so a small variance is never mistaken for rounding in a large one.
    """
    variances = np.diag(covariance)
    if np.any(variances < 0):
        entry = int(np.argmax(variances < 0))
        complaint = f"is not positive semidefinite: its diagonal holds the negative number {variances[entry]:.10g}"
        raise invalid(argument, complaint, entry=entry)
    sd = np.sqrt(variances)
    bound = np.outer(sd, sd)
    for faulty, complaint, hint in (
        (np.abs(covariance - covariance.T) > _ROUNDING * bound, "is not symmetric", "mirror it in its diagonal"),
        (np.abs(covariance) > (1 + _ROUNDING) * bound, "is not positive semidefinite", "no correlation can exceed 1"),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            place = f"row {row + 1}, column {column + 1} holds {covariance[row, column]:.10g}"
            raise invalid(argument, f"{complaint}: {place}", hint)
    varying = np.flatnonzero(sd)
    if not len(varying):
        return np.zeros((len(sd), 1))
    block = np.ix_(varying, varying)
    root = _root((covariance + covariance.T)[block] / (2 * bound[block]), argument)
    factor = np.zeros((len(sd), root.shape[1]))
    factor[varying] = sd[varying, None] * root
    return factor


def _root(correlation: Floats, argument: str) -> Floats:
    try:
        root = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return _pivoted_root(correlation, argument)
    return root if np.diag(root).min() > 1e-6 else _pivoted_root(correlation, argument)


def _pivoted_root(correlation: Floats, argument: str) -> Floats:
    from scipy.linalg.lapack import dpstrf

    packed, pivots, rank, _ = dpstrf(correlation, tol=1e-15 * len(correlation), lower=1)
    root = np.tril(packed)[np.argsort(pivots), :rank]
    if np.abs(root @ root.T - correlation).max() > _ROUNDING:
        least = np.linalg.eigvalsh(correlation)[0]
        raise invalid(
            argument,
            "is not positive semidefinite: some combination of the entries would have a negative variance",
            f"the correlation matrix has the eigenvalue {least:.3g}; look for a wrong sign or for rounded figures",
        )
    return root


def factor_rows(factor: Floats, entries: Ints) -> Floats:
    """A factor for some of the entries, with no more columns than rows."""
    rows = factor[entries]
    used = rows.any(axis=0)
    return compact(rows[:, used] if used.any() else rows[:, :1])


def compact(factor: Floats) -> Floats:
    """A factor of the same covariance, with no more columns than rows."""
    return np.transpose(np.linalg.qr(factor.T, mode="r")) if factor.shape[1] > factor.shape[0] > 0 else factor


def row_squares(factor: Floats) -> Floats:
    """The diagonal of `F @ F.T`."""
    return np.sum(factor**2, axis=1)
