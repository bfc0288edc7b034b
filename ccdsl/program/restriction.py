"""Parts of a program: some of its variables, some of its constraints, and cones with no more entries than they need."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Ints, members
from ccdsl.model.expressions import ABSENT, Affine, map_leaves
from ccdsl.model.linear import Linear
from ccdsl.program.program import Cones, Program

_NEGLIGIBLE = 1e-11  # of the longest entry of a cone, once its columns have one length


def has_only_plain_cones(program: Program) -> bool:
    """Whether it is continuous, and has only linear constraints, second-order cones and expressions."""
    others = len(program.indicators.rows) or len(program.exponential_cones.limit) or program.semidefinite
    return not (others or program.integer.any())


def with_constraints(program: Program, inequalities: Ints, cones: Ints) -> Program:
    tails, owner = members(program.cones.owner, cones)
    chosen = Cones(program.cones.heads[cones], program.cones.tails[tails], owner)
    return replace(program, inequalities=program.inequalities[inequalities], cones=chosen)


def over_variables(program: Program, kept: Bools, rewritten: Callable[[Linear], Linear]) -> Program:
    """`rewritten` gives linear functions over the kept variables, among which are all those of the expressions."""
    new_id = np.append(np.cumsum(kept) - 1, ABSENT)

    def moved(leaf: Affine) -> Affine:
        return replace(leaf, variable=new_id[leaf.variable])

    roots, cones = map_leaves(program.expressions, moved), program.cones
    return Program(
        program.lower[kept],
        program.upper[kept],
        program.integer[kept],
        objective=rewritten(program.objective),
        nonlinear_objective=None if program.nonlinear_objective is None else roots[-1],
        inequalities=rewritten(program.inequalities),
        equalities=rewritten(program.equalities),
        cones=compressed(Cones(rewritten(cones.heads), rewritten(cones.tails), cones.owner)),
        nonlinear=tuple(replace(one, expression=root) for one, root in zip(program.nonlinear, roots, strict=False)),
    )


def compressed(cones: Cones) -> Cones:
    """The same norms by fewer terms, where a rotation gives that. What it leaves out can only shorten a norm."""
    if not len(cones.owner):
        return cones
    ends = np.searchsorted(cones.owner, np.arange(len(cones.heads) + 1)).tolist()
    parts = [_triangular(cones.tails[first:stop]) for first, stop in pairwise(ends)]
    return Cones(cones.heads, Linear.stack(parts), np.repeat(np.arange(len(parts)), list(map(len, parts))))


def _triangular(tails: Linear) -> Linear:
    from scipy.linalg import qr

    used = np.unique(tails.matrix.indices)
    if len(tails) < 2 or 4 * tails.matrix.nnz < len(tails) * len(used):
        return tails
    dense = np.column_stack([tails.matrix[:, used].toarray(), tails.offset])
    lengths = np.linalg.norm(dense, axis=0)
    triangle, order = qr(dense / np.where(lengths > 0, lengths, 1.0), mode="r", pivoting=True)
    rank = max(int((np.abs(np.diag(triangle)) > _NEGLIGIBLE).sum()), 1)
    rotated = triangle[:rank, np.argsort(order)]
    rotated = np.where(np.abs(rotated) > _NEGLIGIBLE / 100, rotated, 0.0) * lengths
    block = sparse.csr_array(rotated[:, :-1])
    return Linear(
        sparse.csr_array((block.data, used[block.indices], block.indptr), (rank, tails.width)), rotated[:, -1]
    )
