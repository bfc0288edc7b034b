"""Estimating how large each variable is, so that tolerances do not depend on the units of the data."""

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, max_by
from ccdsl.model.expressions import ABSENT, Affine, Expr, Sum, walk
from ccdsl.model.linear import Linear
from ccdsl.program.leaves import leaves_among
from ccdsl.program.program import Program

_ROUNDS = 8  # each carries a size through one more constraint
_NEGLIGIBLE = 1e-4  # of a second estimate: a first one this small came from a margin or a rounding error
_EXTREME = 1e40  # a number beyond this or its reciprocal stands for infinity or zero, and tells no size
_VOTE_BITS = 35  # seven digits


def typical_sizes(program: Program) -> Floats:
    """The size at which each variable matters in its constraints. Where they disagree, the one nearest 1."""
    width = program.width
    group, variable, coefficient, constant = _terms(program, np.zeros(width))
    ends = np.abs(np.concatenate([program.lower, program.upper]))
    most = np.maximum(ends[:width], ends[width:])
    cap = np.where(most > 0, most, np.inf)
    least = np.maximum(np.maximum(program.lower, -program.upper), np.where(program.integer, 1.0, 1 / _EXTREME))
    keeps_off_zero = np.isinf(most) & ((program.lower > 0) | (program.upper < 0))  # such a bound tells no size
    stated = np.flatnonzero(np.isfinite(ends) & (ends > 0) & ~np.tile(keeps_off_zero, 2))

    def vote(level: Floats, with_bounds: bool) -> Floats:
        has_vote, bounds = level > 0, stated if with_bounds else stated[np.isin(stated % width, variable[level > 0])]
        voters = np.concatenate([variable[has_vote], bounds % width])
        votes = np.concatenate([level[has_vote] / coefficient[has_vote], ends[bounds]])
        counted = (votes > 1 / _EXTREME) & (votes < _EXTREME)
        sizes = _consensus(voters[counted], votes[counted], width)
        return np.where(sizes > 0, np.maximum(np.minimum(sizes, cap), least), 0.0)

    # Sizes spread outwards from the constants, and from the bounds where no constant reaches. Last, they pass
    # through functions.
    sizes, with_bounds, through_functions = np.zeros(width), False, not program.expressions
    for _ in range(_ROUNDS):
        if sizes.all():
            break
        level = np.maximum(constant, max_by(group, coefficient * sizes[variable], len(constant)))
        updated = np.where(sizes > 0, sizes, vote(level[group], with_bounds))
        if np.array_equal(updated, sizes):
            if with_bounds and through_functions:
                break
            if with_bounds:
                (group, variable, coefficient, constant), through_functions = _terms(program, sizes), True
            with_bounds = True
        sizes = updated
    if not sizes[variable].all():
        # Homogeneous constraints fix only ratios, so one variable of each connected set is given a size.
        sizes[_one_of_each_set(group, variable, sizes == 0)] = 1.0
        for _ in range(_ROUNDS):
            level = np.maximum(constant, max_by(group, coefficient * sizes[variable], len(constant)))
            sizes = np.where(sizes > 0, sizes, vote(level[group], True))
            if sizes[variable].all():
                break
    known = sizes[(sizes > 0) & ~program.integer]
    sizes[sizes == 0] = np.median(known) if len(known) and not with_bounds else 1.0

    # A constant that is only a margin or a rounding error makes its neighbours look far too small.
    level = np.maximum(constant, max_by(group, coefficient * sizes[variable], len(constant)))
    again = vote(level[group], True)
    return np.where(sizes < _NEGLIGIBLE * again, again, sizes)


def balancing_sizes(program: Program, sizes: Floats) -> Floats:
    """The sizes, with those of the variables inside functions set so that nonlinear terms balance."""
    leaves = _leaves_with_targets([constraint.expression for constraint in program.nonlinear], sizes)
    terms = leaves.matrix.tocoo()
    has_vote = (terms.data != 0) & (leaves.offset[terms.row] != 0)
    votes = _consensus(
        terms.col[has_vote], np.abs(leaves.offset[terms.row[has_vote]] / terms.data[has_vote]), program.width
    )
    return np.where((votes > 0) & ~program.integer, votes, sizes)


def _one_of_each_set(group: Ints, variable: Ints, chosen: Bools) -> Ints:
    """One chosen variable from each connected component, where a group links its variables."""
    from scipy.sparse.csgraph import connected_components

    width, kept = len(chosen), chosen[variable]
    links = (np.ones(int(kept.sum())), (variable[kept], width + group[kept]))
    labels = connected_components(sparse.coo_array(links, shape=(width + int(group.max()) + 1,) * 2), directed=False)[1]
    return variable[kept][np.unique(labels[variable[kept]], return_index=True)[1]]


def _consensus(voter: Ints, votes: Floats, count: int) -> Floats:
    """For each voter, the value nearest one in the middle half of its votes; zero if it has none."""
    # Positive floats sort as their bits do. Their last bits make room for the voter, so one plain sort is enough.
    keys = np.sort(voter.astype(np.int64) << _VOTE_BITS | votes.view(np.int64) >> (63 - _VOTE_BITS))
    votes = ((keys & (2**_VOTE_BITS - 1)) << (63 - _VOTE_BITS)).view(float)
    number = np.bincount(voter, minlength=count)
    first, has_vote = np.cumsum(number) - number, number > 0
    quarter = (number + 1) // 4
    result = np.zeros(count)
    result[has_vote] = np.clip(1.0, votes[(first + quarter)[has_vote]], votes[(first + number - 1 - quarter)[has_vote]])
    return result


def _terms(program: Program, known: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Groups of terms that are compared with one another: group, variable and size of each, and each one's constant."""
    cones, exponential = program.cones, program.exponential_cones
    single = [program.inequalities, program.equalities, program.indicators.rows]
    blocks: list[list[tuple[Linear, Ints]]] = [[(rows, np.arange(len(rows)))] for rows in single]
    blocks.append([(cones.heads, np.arange(len(cones.heads))), (cones.tails, cones.owner)])
    blocks.append([(rows, np.arange(len(rows))) for rows in (exponential.exponent, exponential.scale)])
    blocks += [[(batch.entries, np.arange(len(batch.entries)) // batch.size**2)] for batch in program.semidefinite]
    if roots := program.expressions:
        leaves = _leaves_with_targets(roots, known)
        blocks.append([(leaves, np.arange(len(leaves)))])
    groups, variables, coefficients, constants = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)], [np.zeros(0)]
    count = 0
    for block in blocks:
        if not len(block[0][1]):
            continue
        constant = np.zeros(block[0][1][-1] + 1)
        for rows, owner in block:
            groups.append(count + np.repeat(owner, np.diff(rows.matrix.indptr)))
            variables.append(rows.matrix.indices)
            coefficients.append(np.abs(rows.matrix.data))
            np.maximum.at(constant, owner, np.abs(rows.offset))
        constants.append(constant)
        count += len(constant)
    # A variable that a cone holds many times counts once, by its largest coefficient.
    width = max(program.width, 1)
    group, variable, coefficient = map(np.concatenate, (groups, variables, coefficients))
    pair = group * width + variable
    order = np.argsort(pair, kind="stable")  # quick, as the pairs come in sorted runs
    first = np.flatnonzero(np.diff(pair[order], prepend=-1))
    coefficient = np.maximum.reduceat(coefficient[order], first)
    kept = order[first[coefficient > 0]]
    return group[kept], variable[kept], coefficient[coefficient > 0], np.concatenate(constants)


def _leaves_with_targets(roots: list[Expr], known: Floats) -> Linear:
    """The leaves; one with no constant is given the size at which it would balance the known terms above it."""
    nodes = walk(roots[:: max(1, len(roots) // 2000)])  # many constraints are copies of a few
    target, any_known = dict[Expr, float](), known.any()
    for node in reversed(nodes):
        if isinstance(node, Affine):
            continue
        size = target.get(node, 0.0)
        if isinstance(node, Sum):
            terms = [(abs(weight), term) for weight, term in zip(node.weights, node.arguments, strict=True) if weight]
            size = max([size, *(weight * _size_of(term, known) for weight, term in terms)])
            target.update((term, size / weight) for weight, term in terms)
        else:
            first = _size_of(node.arguments[0], known) if any_known else None
            sizes = node.operator.argument_sizes(size, len(node.arguments), first)
            target.update((node.arguments[position], size) for position, size in sizes.items())
    leaves, rows = leaves_among(nodes)
    return Linear(rows.matrix, np.where(rows.offset != 0, rows.offset, [target.get(leaf, 0.0) for leaf in leaves]))


def _size_of(node: Expr, known: Floats) -> float:
    """The size of a leaf: its constant, or its largest term among the variables whose sizes are known."""
    if not isinstance(node, Affine):
        return 0.0
    fixed = node.variable == ABSENT
    terms = np.abs(node.coefficient[~fixed]) * known[node.variable[~fixed]]
    return float(terms.max(initial=abs(node.coefficient[fixed].sum())))
