"""True probabilities of generated events, from scipy.stats alone. Nothing here imports ccdsl."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

DRAWS = 200_000


@dataclass(frozen=True)
class Random:
    """One `random` statement: its law as a model writes it, and as scipy knows it."""

    distribution: str
    truth: object = field(repr=False)  # a frozen scipy law, or anything with its `rvs`
    size: int = 1
    normal: tuple | None = field(default=None, repr=False)  # mean, covariance
    student: tuple | None = field(default=None, repr=False)  # df, centre, shape

    def draw(self, rng, count):
        return np.reshape(self.truth.rvs(size=count, random_state=rng), (count, self.size))


@dataclass(frozen=True)
class Mixture:
    weights: tuple
    components: tuple

    def rvs(self, size, random_state):
        chosen = random_state.choice(len(self.weights), size, p=self.weights)
        draws = np.array([part.rvs(size=size, random_state=random_state) for part in self.components])
        return draws[chosen, np.arange(size)]

    def cdf(self, value):
        return sum(weight * part.cdf(value) for weight, part in zip(self.weights, self.components, strict=True))


@dataclass(frozen=True)
class Finite:
    values: np.ndarray
    weights: np.ndarray

    def rvs(self, size, random_state):
        return self.values[random_state.choice(len(self.weights), size, p=self.weights)]

    def cdf(self, value):
        return self.weights[self.values <= value].sum()


@dataclass(frozen=True)
class Copula:
    marginals: tuple
    correlation: np.ndarray
    df: float

    def scores(self, size, random_state):
        normal = stats.multivariate_normal(cov=self.correlation, allow_singular=True).rvs(size, random_state)
        return normal if self.df == np.inf else normal / stats.chi(self.df).rvs((size, 1), random_state) * self.df**0.5

    def rvs(self, size, random_state):
        """Sorted samples of each marginal, put in the order of the scores."""
        ranks = self.scores(size, random_state).argsort(axis=0).argsort(axis=0)
        columns = [np.sort(one.rvs(size=size, random_state=random_state)) for one in self.marginals]
        return np.take_along_axis(np.column_stack(columns), ranks, axis=0)


def probability(randoms, loadings, limits):
    """P(loadings @ xi <= limits), and the error of that figure."""
    if len(limits) == 1 and (known := _one_row(randoms, loadings[0], limits[0])) is not None:
        return known, 0.0
    rng = np.random.default_rng(7)
    draws = np.hstack([random.draw(rng, DRAWS) for random in randoms])
    share = (draws @ loadings.T <= limits).all(axis=1).mean()
    return share, 4.5 * np.sqrt(max(share * (1 - share), 1 / DRAWS) / DRAWS)


def _one_row(randoms, loading, limit):
    pieces = np.split(loading, np.cumsum([random.size for random in randoms])[:-1])
    used = [(random, piece) for random, piece in zip(randoms, pieces, strict=True) if piece.any()]
    if all(random.normal for random, _ in used):
        mean = sum(piece @ random.normal[0] for random, piece in used)
        variance = sum(piece @ random.normal[1] @ piece for random, piece in used)
        return stats.norm.cdf(limit, mean, np.sqrt(variance)) if variance > 0 else float(mean <= limit)
    if len(used) > 1:
        return None
    ((random, piece),) = used
    if random.student:
        df, centre, shape = random.student
        variance = piece @ shape @ piece
        return stats.t.cdf(limit, df, piece @ centre, np.sqrt(variance)) if variance > 0 else None
    if isinstance(random.truth, Copula) and np.count_nonzero(piece) == 1:
        return _one_row([Random("", random.truth.marginals[np.flatnonzero(piece)[0]])], piece[piece != 0], limit)
    if random.size == 1:
        value = limit / piece[0]
        return random.truth.cdf(value) if piece[0] > 0 else 1 - random.truth.cdf(value - 1e-13 * abs(value) - 1e-300)
    return None
