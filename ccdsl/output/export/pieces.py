"""A program kept in pieces, one for each statement, so that every row and added variable can be named after one."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ccdsl.model import Model, OrdinaryConstraint
from ccdsl.output.export.spelling import Register, spelt
from ccdsl.program import Builder, Program, join
from ccdsl.program.names import Names
from ccdsl.reformulations.lifting import LIFTED


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows over the model's variables, with their bounds, and over variables of its own."""

    name: str
    program: Program
    inequalities: Sequence[str] = ()  # the names of its first rows; the others are numbered
    equalities: Sequence[str] = ()
    floors: Sequence[bool] = ()  # of its first inequalities: those that the model writes with `>=`


@dataclass(frozen=True, eq=False)
class Named:
    program: Program
    names: Names
    floors: list[bool]  # for each inequality
    maximize: bool  # the objective that is written is then minus the program's


def piece_over(base: Program, name: str, part: Program) -> Piece:
    """The bounds decide what is convex, and how large a big-M must be."""
    lower, upper = (
        np.append(ours, own[base.width :]) for ours, own in ((base.lower, part.lower), (base.upper, part.upper))
    )
    return Piece(name, replace(part, lower=lower, upper=upper))


def ordinary_pieces(model: Model, base: Program) -> list[Piece]:
    """The objective, which comes first, and the ordinary constraints."""
    bare = Program(base.lower, base.upper, base.integer, base.objective, base.nonlinear_objective)
    objective = Piece(spelt((model.objective and model.objective.name) or "objective"), bare)
    return [objective, *(piece for family in model.constraints for piece in _of_constraint(family, base))]


def _of_constraint(family: OrdinaryConstraint, base: Program) -> Iterator[Piece]:
    names, linear = _row_names(family), family.rows.certain_part()
    affine = np.ones(len(family.rows), bool)
    affine[list(family.rows.nonlinear)] = False
    at_most, equal = (np.flatnonzero(affine & (family.equality == kind)) for kind in (False, True))
    program = Program(base.lower, base.upper, base.integer, inequalities=linear[at_most], equalities=linear[equal])
    inequalities, equalities = ([names[row] for row in rows] for rows in (at_most, equal))
    yield Piece(spelt(family.name), program, inequalities, equalities, family.at_least[at_most].tolist())
    for row in family.rows.nonlinear:
        builder = Builder(base.width)
        builder.nonlinear(family.rows.expression(row), bool(family.equality[row]))
        yield piece_over(base, names[row], builder.build())


def _row_names(family: OrdinaryConstraint) -> list[str]:
    if family.name == LIFTED:
        return [f"definition.{row + 1}" for row in range(len(family.rows))]
    ranged = (np.bincount(family.owner)[family.owner] == 2).tolist()
    return [
        spelt(family.name, family.index.labels(entry)) + (".lower" if floor else ".upper") * in_range
        for entry, floor, in_range in zip(family.owner.tolist(), family.at_least.tolist(), ranged, strict=True)
    ]


def named(model: Model, pieces: Sequence[Piece]) -> Named:
    shared = len(model.variables)
    variables = [
        spelt(family.name, family.index.labels(entry))
        for family in model.variables.families
        for entry in range(len(family.index))
    ]
    variables += [f"definition.v{number + 1}" for number in range(shared - len(variables))]
    rows, floors = Register(), list[bool]()
    objective = rows.unique(pieces[0].name)
    kinds: list[list[str]] = [[] for _ in range(6)]
    for piece in pieces:
        variables += [f"{piece.name}.v{number + 1}" for number in range(piece.program.width - shared)]
        floors += [*piece.floors, *[False] * (len(piece.program.inequalities) - len(piece.floors))]
        for kind, own in zip(kinds, _names_by_kind(piece), strict=True):
            kind += map(rows.unique, own)
    program = join(pieces[0].program, [piece.program for piece in pieces[1:]], shared)
    names = Names(objective, list(map(Register().unique, variables)), *kinds)
    return Named(program, names, floors, model.objective is not None and model.objective.sense == "maximize")


def _names_by_kind(piece: Piece) -> Iterator[list[str]]:
    """In the order of the fields of `Names`."""
    own, numbers = piece.program, count(1)
    others: tuple[Sized, ...] = own.indicators.rows, own.cones.heads, own.exponential_cones.limit, own.nonlinear
    given = [piece.inequalities, piece.equalities, *[()] * len(others)]
    sizes = [len(own.inequalities), len(own.equalities), *map(len, others)]
    for names, size in zip(given, sizes, strict=True):
        yield [
            *names,
            *(f"{piece.name}.{next(numbers)}" if sum(sizes) > 1 else piece.name for _ in range(len(names), size)),
        ]
