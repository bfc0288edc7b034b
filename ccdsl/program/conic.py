"""Rewriting convex nonlinear constraints into linear ones and cones over new variables."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ccdsl.model.affine import ABSENT, Form, combine, is_constant
from ccdsl.model.linear import Linear
from ccdsl.model.operators.atoms import Atom, ConicConstraints, squares_and_rest
from ccdsl.program.builder import Builder, join
from ccdsl.program.curvature import is_convex_constraint, read_atoms
from ccdsl.program.program import Program


def conic_form(program: Program, any_power: bool = True) -> Program:
    """An equivalent program. Variables and constraints keep their places; what is not recognised is unchanged.

    Without `any_power`, so are powers other than squares and norms, which SCIP handles better directly.
    """
    if not program.nonlinear and program.nonlinear_objective is None:
        return program
    atoms, writer = read_atoms(program, any_power), _ConicWriter(program.width)
    nonconvex = []
    for constraint in program.nonlinear:
        if is_convex_constraint(atoms[constraint.expression], constraint.equality):
            writer.add_constraint(atoms[constraint.expression], constraint.equality)
        else:
            nonconvex.append(constraint)
    rest = replace(program, nonlinear=tuple(nonconvex))
    if program.nonlinear_objective is not None and (atom := atoms[program.nonlinear_objective]).convex:
        rest = replace(rest, objective=program.objective + _stacked([writer.stand_in(atom)]), nonlinear_objective=None)
    return join(rest, [writer.build()])


class _ConicWriter(ConicConstraints):
    """Gives each atom an affine stand-in: at least a convex atom, at most a concave one, and free to equal it."""

    def __init__(self, shared: int) -> None:
        super().__init__(shared)
        self._shared = shared
        self._stand_ins: dict[Atom, Form] = {}
        self._equalities: list[Form] = []

    def add_constraint(self, atom: Atom, equality: bool) -> None:
        if equality:
            self._equalities.append(atom.form)
            return
        roots, rest = squares_and_rest(atom) or ([], {})
        if roots and is_constant(rest) and rest.get(ABSENT, 0.0) <= 0:
            # A ball is a plain norm, which keeps twice the digits that its square would.
            radius = math.sqrt(-rest.get(ABSENT, 0.0))
            self.norm_at_most({ABSENT: radius}, [self.stand_in(root) for root in roots])
        else:
            self.inequalities.append(self.stand_in(atom))

    def stand_in(self, root: Atom) -> Form:
        known, stack = self._stand_ins, [root]
        while stack:
            atom = stack[-1]
            if atom.kind == "affine":
                known[atom] = atom.form
            if atom in known:
                stack.pop()
                continue
            missing = [argument for argument in atom.arguments if argument not in known]
            if missing:
                stack += missing
            else:
                known[atom] = self._write(atom, [known[argument] for argument in atom.arguments])
        return known[root]

    def build(self) -> Program:
        builder = Builder(self._shared)
        builder.variable_ids(self.count - self._shared)
        builder.at_most_zero(_stacked(self.inequalities))
        builder.equal_to_zero(_stacked(self._equalities))
        owner = np.repeat(np.arange(len(self.second_order)), [len(tails) for _, tails in self.second_order])
        all_tails = _stacked([tail for _, tails in self.second_order for tail in tails])
        builder.norm_at_most(all_tails, owner, _stacked([head for head, _ in self.second_order]))
        builder.exponential_at_most(*(_stacked([cone[part] for cone in self.exponential]) for part in range(3)))
        return builder.build()

    def _write(self, atom: Atom, arguments: list[Form]) -> Form:
        if atom.conic_form is None:
            return combine(zip(atom.weights, arguments, strict=True))
        result = self.variable()
        atom.conic_form(self, result, arguments)
        return result


def _stacked(forms: Sequence[Form]) -> Linear:
    row = np.repeat(np.arange(len(forms)), [len(form) for form in forms])
    variable = np.fromiter(chain.from_iterable(forms), int, len(row))
    coefficient = np.fromiter(chain.from_iterable(form.values() for form in forms), float, len(row))
    return Linear.from_terms(len(forms), row, variable, coefficient)
