"""A function on the axes of all its random variables, and what it does farther out than samples reach."""

from __future__ import annotations

from typing import Any

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Statistic
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.function import Function
from ccdsl.verify.statistics.transforms import Transform, fewest_columns, shape_matrix, spherical

_NEAR, _FAR = 12.0, 20.0
_ELSEWHERE = (0.31, -1.17, 1.23, -3.1, 3.2)  # the other axes while one is followed; the last reach rare components
_MOST_FOLLOWED = 256  # axes
_MOST_NORMAL_WEIGHTS = 2**20
_CHUNK_VALUES = 2**21
_WIDENINGS = (1.5, 2.0, 3.0)


class TailProbe:
    """Random variables that cannot be put on axes stay at their means, and then it is not `is_complete`."""

    def __init__(self, function: Function, catalogue: Catalogue, is_tabulated: bool = False) -> None:
        self._function, self._centre, self.is_complete = function, np.zeros(function.combinations), True
        self._parts: list[tuple[Any, Transform]] = []
        self._has_variances, normal = True, list[Floats]()
        for distribution, positions in catalogue.blocks(function.ids):
            shape, is_small = distribution.elliptical(), function.combinations * len(positions) <= _MOST_NORMAL_WEIGHTS
            if shape is not None and shape.df == np.inf and is_small:
                self._centre += function.loadings(positions) @ shape.centre
                normal.append(shape_matrix(shape, function.dense_loadings(positions)))
            elif (
                is_small
                and len(self._parts) < _MOST_FOLLOWED
                and (one := catalogue.transform_of(distribution, is_tabulated))
            ):
                self._parts.append((function.loadings(positions), one))
            else:
                self._centre += function.loadings(positions) @ np.nan_to_num(distribution.mean())
                self._has_variances &= bool(np.isfinite(distribution.variance()).all())
                self.is_complete = False
        if normal and (matrix := fewest_columns(np.hstack(normal))).size:
            self._parts.insert(0, (matrix, spherical(matrix.shape[1], np.inf)))
        self.dimension = sum(transform.dimension for _, transform in self._parts)

    def values(self, axes: Floats) -> Floats:
        step = max(_CHUNK_VALUES // self._function.cost, 16)
        return np.concatenate([self._chunk(axes[:, at : at + step]) for at in range(0, axes.shape[1], step)])

    def _chunk(self, axes: Floats) -> Floats:
        combinations, first = self._centre[:, None] + np.zeros(axes.shape[1]), 0
        for loadings, transform in self._parts:
            combinations += loadings @ transform.convert(axes[first : first + transform.dimension])
            first += transform.dimension
        return self._function(combinations)

    def finite_moments(self, statistic: Statistic, sampled: Floats) -> int:
        """0 if the statistic does not exist, 1 if its estimate has no variance, and else 2.

        `sampled` holds some samples of the function's combinations.
        """
        if statistic.kind == "quantile":
            return 2
        if self._function.has_pole(sampled) and self._is_spiked(sampled):
            return 0
        followed, scores = min(self.dimension, _MOST_FOLLOWED), np.array([-_FAR, -_NEAR, 0.0, _NEAR, _FAR])
        if not followed:
            return 1 + self._has_variances
        axes = np.zeros((self.dimension, followed, len(scores), 1)) + _ELSEWHERE
        axes[np.arange(followed), np.arange(followed)] = scores[:, None]
        values = self.values(axes.reshape(self.dimension, -1)).reshape(axes.shape[1:])
        if np.isnan(values[:, 1:4]).any():
            return 0
        sizes = values - values[:, 2:3]
        sizes = np.maximum(sizes, 0.0) if statistic.kind == "cvar" and statistic.risk < 1 else np.abs(sizes)
        # A size grows like the probability of the tail to the power -index; its moments exist below 1 / index.
        near, far = sizes[:, [1, 3]], sizes[:, [0, 4]]
        decades = special.log_ndtr(-_NEAR) - special.log_ndtr(-_FAR)
        index = np.where(far == np.inf, np.inf, np.nan_to_num(np.log(far / near) / decades, posinf=0.0)).max()
        index *= 2 if statistic.kind in ("variance", "stdev") else 1
        return 0 if index > 0.999 else 1 if index > 0.499 or not self._has_variances else 2

    def _is_spiked(self, sampled: Floats) -> bool:
        """Whether the function is unbounded where a divisor changes sign, as it is unless something limits it."""
        pairs = (sampled[:, [0, k]] for k in range(1, sampled.shape[1]))
        ends, sizes = next((pair for pair in pairs if self._function.has_pole(pair)), None), []
        if ends is None:
            return True
        for _ in range(40):
            middle = ends.mean(axis=1, keepdims=True)
            first = np.hstack([ends[:, :1], middle])
            ends = first if self._function.has_pole(first) else np.hstack([middle, ends[:, 1:]])
            sizes.append(np.abs(self._function(ends)).max())
        return not sizes[-1] <= 1e4 * sizes[19]

    def unseen(self, statistic: Statistic, values: Floats) -> float:
        """If the samples end in an atom, as an excess that was always zero does: how far rarer outcomes lie from it."""
        low, high = float(values.min()), float(values.max())
        is_atom = np.count_nonzero(values == high) >= values.size * (statistic.risk if statistic.kind == "cvar" else 1)
        if statistic.kind == "quantile" or not is_atom or not self.dimension:
            return 0.0
        axes = np.random.default_rng(0).standard_normal((self.dimension, 1024))
        for widening in _WIDENINGS:
            wide = self.values(widening * axes)
            beyond = wide - high if statistic.kind == "cvar" else np.maximum(wide - high, low - wide)
            if (beyond > 0).any():
                return float(np.median(beyond[beyond > 0]))
        return 0.0
