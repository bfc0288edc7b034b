"""A program in one piece for each statement, so that every constraint and auxiliary variable is named after one."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ccdsl.model import Model, OrdinaryConstraint
from ccdsl.output.export.spelling import UniqueNames, portable_name
from ccdsl.program import Builder, Program, join
from ccdsl.program.disjunctions import without_gates
from ccdsl.program.names import Names
from ccdsl.reformulations.lifting import LIFTED


@dataclass(frozen=True, eq=False)
class Piece:
    """The constraints that one statement gives, over the model's variables and its own auxiliary variables."""

    name: str
    program: Program
    inequalities: Sequence[str] = ()  # the names of its first inequalities; the others are numbered
    equalities: Sequence[str] = ()
    written_at_least: Sequence[bool] = ()  # for each of those, whether the model writes it with `>=`


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """A whole program with a name for each variable and constraint."""

    program: Program
    names: Names
    written_at_least: list[bool]  # for each inequality, whether it is written with `>=`
    maximize: bool  # the objective that is written is then minus the program's


def piece_over(base: Program, name: str, part: Program) -> Piece:
    """A piece with the variable bounds of `base`, which decide what is convex and how large a big-M must be."""
    lower, upper = (
        np.append(shared, added[base.width :]) for shared, added in ((base.lower, part.lower), (base.upper, part.upper))
    )
    return Piece(name, without_gates(replace(part, lower=lower, upper=upper)))


def ordinary_pieces(model: Model, base: Program) -> list[Piece]:
    """The objective, which comes first, and the ordinary constraints."""
    bare = Program(base.lower, base.upper, base.integer, base.objective, base.nonlinear_objective)
    objective = Piece(portable_name((model.objective and model.objective.name) or "objective"), bare)
    return [objective, *(piece for constraint in model.constraints for piece in _of_constraint(constraint, base))]


def _of_constraint(constraint: OrdinaryConstraint, base: Program) -> Iterator[Piece]:
    names, linear = _constraint_names(constraint), constraint.rows.certain_part()
    affine = np.ones(len(constraint.rows), bool)
    affine[list(constraint.rows.nonlinear)] = False
    at_most, equal = (np.flatnonzero(affine & (constraint.equality == kind)) for kind in (False, True))
    program = Program(base.lower, base.upper, base.integer, inequalities=linear[at_most], equalities=linear[equal])
    inequalities, equalities = ([names[row] for row in rows] for rows in (at_most, equal))
    yield Piece(
        portable_name(constraint.name), program, inequalities, equalities, constraint.at_least[at_most].tolist()
    )
    for row in constraint.rows.nonlinear:
        builder = Builder(base.width)
        builder.nonlinear(constraint.rows.expression(row), bool(constraint.equality[row]))
        yield piece_over(base, names[row], builder.build())


def _constraint_names(constraint: OrdinaryConstraint) -> list[str]:
    if constraint.name == LIFTED:
        return [f"definition.{row + 1}" for row in range(len(constraint.rows))]
    ranged = (np.bincount(constraint.owner)[constraint.owner] == 2).tolist()
    return [
        portable_name(constraint.name, constraint.index.labels(entry)) + (".lower" if is_lower else ".upper") * in_range
        for entry, is_lower, in_range in zip(
            constraint.owner.tolist(), constraint.at_least.tolist(), ranged, strict=True
        )
    ]


def variable_names(model: Model) -> list[str]:
    """Of the declared variables."""
    return [
        portable_name(variable.name, variable.index.labels(entry))
        for variable in model.variables.statements
        for entry in range(len(variable.index))
    ]


def named_program(model: Model, pieces: Sequence[Piece], undeclared: Sequence[str]) -> NamedProgram:
    """Join the pieces into one program, with unique names. `undeclared` names the shared variables of no statement."""
    shared = len(model.variables)
    variables = [*variable_names(model), *undeclared]
    register, written_at_least = UniqueNames(), list[bool]()
    objective = register.unique(pieces[0].name)
    kinds: list[list[str]] = [[] for _ in range(6)]
    for piece in pieces:
        variables += [f"{piece.name}.v{number + 1}" for number in range(piece.program.width - shared)]
        written_at_least += [
            *piece.written_at_least,
            *[False] * (len(piece.program.inequalities) - len(piece.written_at_least)),
        ]
        for kind, piece_names in zip(kinds, _names_by_kind(piece), strict=True):
            kind += map(register.unique, piece_names)
    program = join(pieces[0].program, [piece.program for piece in pieces[1:]], shared)
    names = Names(objective, list(map(UniqueNames().unique, variables)), *kinds)
    return NamedProgram(
        program, names, written_at_least, model.objective is not None and model.objective.sense == "maximize"
    )


def _names_by_kind(piece: Piece) -> Iterator[list[str]]:
    """The names of a piece's constraints, by kind, in the order of the fields of `Names`."""
    program, numbers = piece.program, count(1)
    others: tuple[Sized, ...] = (
        program.indicators.rows,
        program.cones.heads,
        program.exponential_cones.limit,
        program.nonlinear,
    )
    given = [piece.inequalities, piece.equalities, *[()] * len(others)]
    sizes = [len(program.inequalities), len(program.equalities), *map(len, others)]
    for names, size in zip(given, sizes, strict=True):
        yield [
            *names,
            *(f"{piece.name}.{next(numbers)}" if sum(sizes) > 1 else piece.name for _ in range(len(names), size)),
        ]
