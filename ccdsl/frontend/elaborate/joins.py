"""Turns the `==` and `in` of a filter into joins, so that only the combinations that can pass it are tested.

A join may give more combinations than pass, never fewer, and keeps their order. It uses only the leading operands of
an `and` that are proved to be defined everywhere, so the filter fails exactly where it would without a join.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Ints, distinct
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import conditions
from ccdsl.frontend.elaborate.errors import MAX_CANDIDATES, MAX_ENTRIES
from ccdsl.frontend.elaborate.factors import INNER, OUTER, Factors, Unproved
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.matching import equal_rows
from ccdsl.frontend.elaborate.members import Members
from ccdsl.frontend.elaborate.patterns import NewIndexes
from ccdsl.frontend.elaborate.scope import Data
from ccdsl.frontend.elaborate.values import is_text
from ccdsl.frontend.syntax import tree

FEWEST_JOINED = 20_000  # fewer combinations are tested sooner than joined

Keys = tuple[list[Ints], list[Ints]]  # columns over the outer and the inner factor, which must be equal
Pairs = tuple[Ints, Ints]  # rows of the outer and the inner factor


def narrowed(
    pending: list[tree.Expression], indexes: NewIndexes, later: Sequence[tree.Binding], frame: Frame, span: Span
) -> tuple[Members, list[tree.Expression]]:
    """The members worth testing for each row, and those of the `pending` conditions to test on them now.

    `later` are the bindings still to come. After the last one, all conditions are due.
    """
    elements, due = indexes.members, [] if later else pending
    if len(frame) < 2 or not any(map(_may_join, pending)) or elements.total <= FEWEST_JOINED:
        return elements, due
    try:
        factors = Factors(frame, indexes, later, span)
    except (Unproved, InputError):
        return elements, due
    proved, failure = _leading_defined(pending, factors)
    candidates = _candidates(proved, factors, elements, span)
    if failure and candidates.total > (MAX_ENTRIES if later and not proved else MAX_CANDIDATES):
        raise failure  # it tells more than that there are too many combinations
    return candidates, due or [test for test in proved if factors.factors_of(test) <= {OUTER, INNER}]


def _may_join(node: tree.Expression) -> bool:
    if isinstance(node, tree.And | tree.Or):
        return any(map(_may_join, node.operands))
    return isinstance(node, tree.Membership) or (isinstance(node, tree.Relation) and "==" in node.operators)


def _leading_defined(tests: list[tree.Expression], factors: Factors) -> tuple[list[tree.Expression], InputError | None]:
    """The first tests, as far as they are defined everywhere, and any error that the next one gave."""
    for count, test in enumerate(tests):
        try:
            factors.restrict(test)
        except Unproved:
            return tests[:count], None
        except InputError as failure:
            return tests[:count], failure
    return tests, None


def _candidates(tests: list[tree.Expression], factors: Factors, elements: Members, span: Span) -> Members:
    if not elements.is_shared and elements.storage is not None:
        return elements
    across = [test for test in tests if factors.only_factor(test) is None]
    try:
        matches = _matches(across, ([], []), factors, span)
    except InputError:  # the join itself is too large
        return elements
    assert matches.storage is not None
    starts, lengths = np.zeros((2, len(elements.starts)), np.int64)
    starts[factors.rows[OUTER]], lengths[factors.rows[OUTER]] = matches.starts, matches.lengths
    joined = Members(starts, lengths, factors.inner_codes[factors.rows[INNER][matches.storage[:, 0]]])
    if elements.is_shared:
        return joined
    if joined.total > min(elements.total, MAX_ENTRIES):
        return elements
    owner, codes = joined.flat(span)
    within = elements.take(owner).places(codes, span) >= 0
    return Members.grouped(owner[within], codes[within], len(starts))


def _matches(tests: list[tree.Expression], keys: Keys, factors: Factors, span: Span) -> Members:
    """For each row of the outer factor, the rows of the inner one that may pass all the tests, ascending."""
    keys = (keys[OUTER].copy(), keys[INNER].copy())
    for test in tests:
        _add_keys(test, keys, factors)
    counts = len(factors.frames[OUTER]), len(factors.frames[INNER])
    starts, lengths, order = equal_rows(_matrix(keys[OUTER], counts[OUTER]), _matrix(keys[INNER], counts[INNER]))
    best = Members(starts, lengths, order[:, None])
    for test in tests:
        if best.total <= sum(counts) or factors.only_factor(test) is not None:
            continue
        pairs = None
        if isinstance(test, tree.Membership) and not test.negated:
            pairs = _through_set(test, keys, factors, span)
        elif isinstance(test, tree.Or):
            pairs = _of_any(test, keys, factors, span)
        if pairs is not None and len(pairs[OUTER]) < best.total:
            outer, inner = np.divmod(distinct(pairs[OUTER] * counts[INNER] + pairs[INNER]), counts[INNER])
            best = Members.grouped(outer, inner[:, None], counts[OUTER])
    return best


def _add_keys(test: tree.Expression, keys: Keys, factors: Factors) -> None:
    if (factor := factors.only_factor(test)) in (OUTER, INNER):
        keys[factor].append(conditions.holds(test, factors.frames[factor]).astype(np.int64))
        keys[1 - factor].append(np.ones(len(factors.frames[1 - factor]), np.int64))
    elif factor is None and isinstance(test, tree.Relation) and "==" in test.operators:
        operands = list(map(factors.columns, test.operands))
        for sign, left, right in zip(test.operators, operands, operands[1:], strict=False):
            for pair in zip(left, right, strict=True):
                if sign == "==" and {column.factor for column in pair} == {OUTER, INNER}:
                    for column in pair:
                        keys[column.factor or OUTER].append(_comparable(column.values))


def _through_set(test: tree.Membership, keys: Keys, factors: Factors, span: Span) -> Pairs | None:
    """The pairs that `(i, j) in Arc` or `j in Out[i]` links: from one factor to members, and on to the other."""
    columns, (near, elements) = factors.columns(test.element), factors.collection(test)
    if near not in (OUTER, INNER) or elements.width != len(columns):
        return None
    far = 1 - near
    places = [[place for place, column in enumerate(columns) if column.factor == side] for side in (OUTER, INNER)]
    codes = [[conditions.as_codes(columns[place].values)[0] for place in places[side]] for side in (OUTER, INNER)]
    if not places[far]:
        return None
    if places[near]:
        elements = elements.having(places[near], np.column_stack(codes[near]), span)
    if elements.total > MAX_ENTRIES:
        return None
    rows, members = elements.flat(span)
    wanted = np.column_stack([members[:, places[far]], *(key[rows] for key in keys[near])])
    starts, lengths, order = equal_rows(wanted, np.column_stack([*codes[far], *keys[far]]))
    if lengths.sum(dtype=float) > MAX_ENTRIES:
        return None
    member, others = Members(starts, lengths, order[:, None]).flat(span)
    return (rows[member], others[:, 0]) if near == OUTER else (others[:, 0], rows[member])


def _of_any(test: tree.Or, keys: Keys, factors: Factors, span: Span) -> Pairs | None:
    branches = [_matches(conditions.conjuncts(operand), keys, factors, span) for operand in test.operands]
    if sum(branch.total for branch in branches) > MAX_ENTRIES:
        return None
    outer, inner = zip(*(branch.flat(span) for branch in branches), strict=True)
    return np.concatenate(outer), np.concatenate(inner)[:, 0]


def _comparable(values: Data) -> Ints:
    """Integers that are equal wherever `==` holds, between labels and numbers too."""
    bits = (values.astype(float) + 0.0).view(np.int64)
    return np.where(is_text(values), values, bits) if is_text(values).any() else bits


def _matrix(columns: list[Ints], count: int) -> Ints:
    return np.column_stack(columns) if columns else np.zeros((count, 1), np.int64)
