"""Exact means of polynomials in the random variables, and of whatever splits into parts that can be integrated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, DERIVED, Affine, Apply, Expr, Power, Randomness, Sum
from ccdsl.model.expressions import children, constant, evaluate, randoms_in, walk
from ccdsl.reformulations.statistics.linear_parts import LinearParts, placed
from ccdsl.reformulations.statistics.quadrature import Space
from ccdsl.reformulations.statistics.terms import Term, applied, node_of, norm, product, simplified, total

_HIGHEST_POWER = 8
_SHORT = 16  # pairs of terms
_EFFORT = 20_000  # for one question, in products that are expanded
_INTEGRAL_EFFORT = (2, 10, 400)  # by dimension


class _Unknown(Exception):
    """No formula gives this mean, or none at a bearable cost."""


class Moments:
    """Means and covariances as functions of the decisions. None where they are not known exactly."""

    def __init__(self, randomness: Randomness) -> None:
        self._randomness, self._effort = randomness, 0
        self._contents: dict[Expr, tuple[frozenset[int], bool]] = {}
        self._known: dict[tuple[Expr, ...], Term] = {}
        self._leaves: dict[int, Expr] = {}
        self._entry_means: dict[int, float] = {}
        self._covariances: dict[tuple[int, int], float] = {}

    def blocks(self, node: Expr) -> frozenset[int]:
        """The independent blocks of random variables that it depends on."""
        return self._content(node)[0]

    def mean(self, *factors: Expr) -> Term | None:
        """Of their product."""
        self._effort = _EFFORT
        try:
            return self._expected(factors)
        except (_Unknown, RecursionError):
            return None

    def deviations(self, parts: LinearParts) -> list[Term] | None:
        """Terms whose norm is the standard deviation."""
        self._effort = _EFFORT
        try:
            return parts.combined(self._factor(parts.ids))
        except (_Unknown, RecursionError):
            return None

    def terms_of(self, node: Affine | Sum) -> Iterator[tuple[Expr, ...]]:
        """Products that add up to the node. A derived random variable gives way to its expression."""
        if isinstance(node, Sum):
            yield from ((constant(weight), part) for weight, part in zip(node.weights, node.arguments, strict=True))
            return
        for number in np.unique(node.random).tolist():
            chosen = node.random == number
            coefficient = Affine(np.full(chosen.sum(), ABSENT), node.variable[chosen], node.coefficient[chosen])
            yield (coefficient,) if number == ABSENT else (coefficient, self._node(number))

    def _node(self, number: int) -> Expr:
        if number in self._randomness.derived:
            return self._randomness.derived[number].expression
        if number not in self._leaves:
            self._leaves[number] = Affine(np.array([number]), np.array([ABSENT]), np.ones(1))
        return self._leaves[number]

    def _content(self, root: Expr) -> tuple[frozenset[int], bool]:
        """Its blocks, and whether it holds a decision."""
        randomness = self._randomness
        for node in () if root in self._contents else walk([root]):
            if node in self._contents:
                continue
            if isinstance(node, Affine):
                blocks = randomness.block_of[randomness.underlying(node.random[node.random != ABSENT])]
                self._contents[node] = frozenset(blocks.tolist()), bool((node.variable != ABSENT).any())
            else:
                below, decisions = zip(*(self._contents[child] for child in children(node)), strict=True)
                self._contents[node] = frozenset[int]().union(*below), any(decisions)
        return self._contents[root]

    def _flattened(self, factors: Sequence[Expr]) -> Iterator[Expr]:
        for node in factors:
            match node if self.blocks(node) else None:
                case Apply(function="product"):
                    yield from self._flattened(node.arguments)  # type: ignore[union-attr]
                case Apply(function="divide", arguments=(top, bottom)) if not self.blocks(top) & self.blocks(bottom):
                    yield from self._flattened([top, Power(bottom, -1.0)])
                case Power(base, exponent) if exponent in range(2, _HIGHEST_POWER + 1):
                    yield from list(self._flattened([base])) * int(exponent)
                case _:
                    yield node

    def _expected(self, factors: Sequence[Expr]) -> Term:
        """Independent groups of factors have a mean each."""
        certain, groups = list[Term](), list[tuple[frozenset[int], list[Expr]]]()
        for node in self._flattened(factors):
            if not (blocks := self.blocks(node)):
                certain.append(node if self._content(node)[1] else float(evaluate(node, np.zeros(0))))
                continue
            joined = [group for group in groups if group[0] & blocks]
            members = [node, *(member for _, others in joined for member in others)]
            groups = [group for group in groups if not group[0] & blocks]
            groups.append((blocks.union(*(others for others, _ in joined)), members))
        for _, members in groups:
            if (key := tuple(sorted(members, key=id))) not in self._known:
                self._spend(1)
                self._known[key] = self._of_group(members)
            certain.append(self._known[key])
        return reduce(product, [1.0, *certain])

    def _spend(self, effort: int) -> None:
        self._effort -= effort
        if self._effort < 0:
            raise _Unknown

    def _of_group(self, factors: list[Expr]) -> Term:
        first, are_sums = factors[0], [isinstance(node, Affine | Sum) for node in factors]
        leaves = [node for node in factors if isinstance(node, Affine) and not self._content(node)[1]]
        if len(leaves) == len(factors) <= 2 and (mean := self._of_plain_leaves(leaves)) is not None:
            return mean
        if len(factors) == 1 and isinstance(first, Affine) and (parts := LinearParts.of(first)):
            return parts.at(self._means(parts.ids))
        if len(factors) == 1 and isinstance(first, Sum):
            return total(
                (weight, self._expected([part])) for weight, part in zip(first.weights, first.arguments, strict=True)
            )
        if len(factors) == 2 and (left := LinearParts.of(first)) and (right := LinearParts.of(factors[1])):
            return self._of_two(left, left if first is factors[1] else right)
        if (exponential := self._of_exponentials(factors)) is not None:
            return exponential
        has_decisions = [self._content(node)[1] for node in factors]
        space = None if any(has_decisions) else Space.of(self._randomness, randoms_in(factors))
        if space and space.dimension < 2:
            return self._integrated(factors, space)
        if any(decides and not is_sum for decides, is_sum in zip(has_decisions, are_sums, strict=True)):
            raise _Unknown
        for place, node in enumerate(factors if all(are_sums) or not space else ()):
            if isinstance(node, Affine | Sum) and node not in self._leaves.values():
                others = factors[:place] + factors[place + 1 :]
                return total((1.0, self._expected([*term, *others])) for term in self.terms_of(node))
        return self._integrated(factors, space) if space else self._of_normals(factors)

    def _of_plain_leaves(self, leaves: list[Affine]) -> float | None:
        """The quick way for the short sums, without decisions, of which a recurrence has many."""
        if len(leaves) == 2 and len(leaves[0].random) * len(leaves[1].random) > _SHORT:
            return None
        means, terms = 1.0, []
        for leaf in leaves:
            ids, weights = leaf.random[leaf.random != ABSENT], leaf.coefficient[leaf.random != ABSENT]
            means *= float(weights @ self._means(ids) + leaf.coefficient[leaf.random == ABSENT].sum())
            terms.append(list(zip(ids.tolist(), weights.tolist(), strict=True)))
        pairs = ((left, right) for left in terms[0] for right in terms[-1]) if len(leaves) == 2 else ()
        return means + sum(left[1] * right[1] * self._covariance(left[0], right[0]) for left, right in pairs)

    def _of_two(self, left: LinearParts, right: LinearParts) -> Term:
        """A square stays a sum of squares, and so convex."""
        if left is right:
            mean, deviation = left.at(self._means(left.ids)), norm(left.combined(self._factor(left.ids)))
            return total([(1.0, product(mean, mean)), (1.0, product(deviation, deviation))])
        ids = np.union1d(left.ids, right.ids)
        factor, means = self._factor(ids), [parts.at(self._means(parts.ids)) for parts in (left, right)]
        deviations = [parts.combined(factor[:, np.searchsorted(ids, parts.ids)]) for parts in (left, right)]
        return total((1.0, product(*pair)) for pair in [means, *zip(*deviations, strict=True)])

    def _of_exponentials(self, factors: list[Expr]) -> Term | None:
        """The exponential of a sum: of normal terms by its formula, and of independent ones as a product."""
        exponents = [node.arguments[0] for node in factors if isinstance(node, Apply) and node.function == "exp"]
        parts = LinearParts.of(total((1.0, node) for node in exponents)) if len(exponents) == len(factors) else None
        if parts is None:
            return None
        if self._are_normal(parts.ids):
            deviation = norm(parts.combined(self._factor(parts.ids)))
            return applied(
                "exp", total([(1.0, parts.at(self._means(parts.ids))), (0.5, product(deviation, deviation))])
            )
        nodes = [self._node(number) for number in parts.ids.tolist()]
        blocks = list(map(self.blocks, nodes))
        if len(nodes) < 2 or sum(map(len, blocks)) > len(frozenset[int]().union(*blocks)):
            return None
        powers = [parts.certain, *map(product, parts.combined(sparse.eye_array(len(nodes), format="csr")), nodes)]
        return self._expected([node_of(applied("exp", power)) for power in powers])

    def _of_normals(self, factors: list[Expr]) -> Term:
        """Stein's lemma lowers the degree of a product of normal variables (Isserlis, 1918)."""
        if not (all(node in self._leaves.values() for node in factors) and self._are_normal(randoms_in(factors))):
            raise _Unknown
        first, *others = factors
        mean, terms = self._expected([first]), list[tuple[float, Term]]()
        for place, other in enumerate(others):
            covariance = total([(1.0, self._expected([first, other])), (-1.0, product(mean, self._expected([other])))])
            terms.append((1.0, product(covariance, self._expected(others[:place] + others[place + 1 :]))))
        return total([(1.0, product(mean, self._expected(others))), *terms])

    def _are_normal(self, ids: Ints) -> bool:
        shapes = (
            source.distribution.take(entries).elliptical() for source, _, entries in self._randomness.by_source(ids)
        )
        is_plain = (self._randomness.source_of[ids] != DERIVED).all()
        return bool(is_plain) and all(shape is not None and shape.df == np.inf for shape in shapes)

    def _integrated(self, factors: list[Expr], space: Space) -> float:
        self._spend(_INTEGRAL_EFFORT[space.dimension])
        root, none = reduce(lambda left, right: Apply("product", (left, right)), factors), np.zeros(0)
        rule = space.rule(lambda samples: evaluate(root, none, samples))
        if not np.isfinite(mean := float(rule.weights @ evaluate(root, none, rule.samples))):
            raise _Unknown
        return mean

    def _number(self, *factors: Expr) -> float:
        mean = simplified(self._expected(factors))
        assert isinstance(mean, float)
        return mean

    def _means(self, ids: Ints) -> Floats:
        known = self._entry_means
        if missing := [number for number in ids.tolist() if number not in known]:
            for source, _, _ in self._randomness.by_source(np.array(missing)):
                known.update(zip(source.ids.tolist(), source.distribution.mean().tolist(), strict=True))
            known.update({number: self._number(self._node(number)) for number in missing if number not in known})
        means = np.array([known[number] for number in ids.tolist()], float)
        if not np.isfinite(means).all():
            raise _Unknown
        return means

    def _factor(self, ids: Ints) -> sparse.csr_array:
        """F, with `F.T @ F` the covariance of these random variables."""
        if (self._randomness.source_of[ids] != DERIVED).all():
            factors = [sparse.csr_array((0, len(ids)))]
            for source, positions, entries in self._randomness.by_source(ids):
                if (factor := source.distribution.take(entries).covariance_factor()) is None:
                    break
                if not np.isfinite(factor).all():
                    raise _Unknown
                factors.append(placed(factor, positions, len(ids)))
            else:
                return sparse.csr_array(sparse.vstack(factors))
        self._spend(len(ids) ** 2 // 100)
        covariance = np.zeros((len(ids), len(ids)))
        for one, other in combinations_with_replacement(range(len(ids)), 2):
            covariance[one, other] = covariance[other, one] = self._covariance(int(ids[one]), int(ids[other]))
        unit = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        eigenvalues, vectors = np.linalg.eigh(
            covariance / np.where(unit > 0, unit, 1.0) / np.where(unit > 0, unit, 1.0)[:, None]
        )
        kept = eigenvalues > 1e-14 * len(ids)
        return sparse.csr_array((vectors[:, kept] * np.sqrt(eigenvalues[kept])).T * unit)

    def _covariance(self, first: int, second: int) -> float:
        if (pair := (min(first, second), max(first, second))) not in self._covariances:
            are_dependent = self.blocks(self._node(first)) & self.blocks(self._node(second))
            self._covariances[pair] = self._of_dependent(np.array(pair)) if are_dependent else 0.0
        return self._covariances[pair]

    def _of_dependent(self, pair: Ints) -> float:
        """Where it is integrated the means are taken off first, which keeps the digits of a small spread."""
        nodes, means = [self._node(number) for number in pair.tolist()], self._means(pair)
        is_plain = (self._randomness.source_of[pair] != DERIVED).all()
        for source, _, entries in self._randomness.by_source(np.unique(pair)) if is_plain else ():
            if (factor := source.distribution.take(entries).covariance_factor()) is not None:
                if not np.isfinite(factor).all():
                    raise _Unknown
                return float(np.sum(factor[0] * factor[-1]))
        is_narrow = len(self.blocks(nodes[0]) | self.blocks(nodes[1])) == 1
        if is_narrow and (space := Space.of(self._randomness, pair)) is not None:
            centred: list[Expr] = [
                Sum((node, constant(-mean)), (1.0, 1.0)) for node, mean in zip(nodes, means, strict=True)
            ]
            return self._integrated(centred, space)
        if is_plain:
            raise _Unknown
        return self._number(*nodes) - float(means.prod())
