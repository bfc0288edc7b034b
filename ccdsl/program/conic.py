"""Rewriting convex nonlinear rows into linear rows and cones over new variables."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.model.expressions import ABSENT
from ccdsl.program.builder import Builder, join
from ccdsl.program.curvature import Atom, is_convex_row, read_atoms, squares_and_rest
from ccdsl.program.forms import ONE, Form, combine, is_constant, minus, stacked
from ccdsl.program.program import Program


def conic_form(program: Program, any_power: bool = True) -> Program:
    """An equivalent program. Existing variables and rows keep their places; what is not recognised stays as it is.

    Without `any_power`, so do rows with powers other than squares and norms, which SCIP takes better as they are.
    """
    if not program.nonlinear and program.nonlinear_objective is None:
        return program
    atoms, writer = read_atoms(program, any_power), _Writer(program.width)
    left = []
    for row in program.nonlinear:
        if is_convex_row(atoms[row.expression], row.equality):
            writer.add_row(atoms[row.expression], row.equality)
        else:
            left.append(row)
    rest = replace(program, nonlinear=tuple(left))
    if program.nonlinear_objective is not None and (atom := atoms[program.nonlinear_objective]).convex:
        rest = replace(rest, objective=program.objective + stacked([writer.stand_in(atom)]), nonlinear_objective=None)
    return join(rest, [writer.build()])


class _Writer:
    """Gives each atom an affine stand-in: at least a convex atom, at most a concave one, and free to equal it."""

    def __init__(self, shared: int) -> None:
        self._shared = self._width = shared
        self._stand_ins: dict[Atom, Form] = {}
        self._inequalities: list[Form] = []
        self._equalities: list[Form] = []
        self._cones: list[tuple[Form, Sequence[Form]]] = []
        self._exponentials: list[tuple[Form, Form, Form]] = []

    def add_row(self, atom: Atom, equality: bool) -> None:
        if equality:
            self._equalities.append(atom.form)
            return
        roots, rest = squares_and_rest(atom) or ([], {})
        if roots and is_constant(rest) and rest.get(ABSENT, 0.0) <= 0:
            # A ball is a plain norm, which keeps twice the digits that its square would.
            radius = math.sqrt(-rest.get(ABSENT, 0.0))
            self._cones.append(({ABSENT: radius}, [self.stand_in(root) for root in roots]))
        else:
            self._inequalities.append(self.stand_in(atom))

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
        builder.variable_ids(self._width - self._shared)
        builder.at_most_zero(stacked(self._inequalities))
        builder.equal_to_zero(stacked(self._equalities))
        owner = np.repeat(np.arange(len(self._cones)), [len(tails) for _, tails in self._cones])
        all_tails = stacked([tail for _, tails in self._cones for tail in tails])
        builder.norm_at_most(all_tails, owner, stacked([head for head, _ in self._cones]))
        builder.exponential_at_most(*(stacked([cone[part] for cone in self._exponentials]) for part in range(3)))
        return builder.build()

    def _variable(self) -> Form:
        self._width += 1
        return {self._width - 1: 1.0}

    def _write(self, atom: Atom, arguments: list[Form]) -> Form:
        if atom.kind == "sum":
            return combine(zip(atom.numbers, arguments, strict=True))
        result = self._variable()
        match atom.kind:
            case "max":
                self._inequalities += [minus(argument, result) for argument in arguments]
            case "abs":
                self._inequalities += [combine(((sign, arguments[0]), (-1.0, result))) for sign in (1.0, -1.0)]
            case "exp":
                self._exponentials.append((arguments[0], ONE, result))
            case "log":
                self._exponentials.append((result, ONE, arguments[0]))
            case "xlogx":
                self._exponentials.append((combine([(-1.0, result)]), arguments[0], ONE))
            case "norm":
                self._cones.append((result, arguments))
            case "squares":
                self._squares_at_most(arguments, result, ONE)
            case "over":
                self._squares_at_most(arguments[:1], result, arguments[1])
            case "power":
                self._power(arguments[0], atom.numbers[0], result)
        return result

    def _squares_at_most(self, roots: Sequence[Form], left: Form, right: Form) -> None:
        """The sum of squares is at most `left * right`, and neither factor is negative."""
        mean, half_gap = (combine(((0.5, left), (half, right))) for half in (0.5, -0.5))
        self._cones.append((mean, [half_gap, *roots]))

    def _power(self, base: Form, exponent: float, result: Form) -> None:
        if exponent == 0.5:
            self._squares_at_most([result], base, ONE)
        elif exponent == -1:
            self._squares_at_most([ONE], base, result)
        elif exponent < 0:
            logarithm = self._variable()
            self._exponentials += [(logarithm, ONE, base), (combine([(exponent, logarithm)]), ONE, result)]
        elif exponent < 1:
            self._power(result, 1 / exponent, base)
        else:
            # x^p <= t exactly when (p - 1) x log x + x log(x / t) <= 0, so no exponent is rounded to a fraction.
            entropy = self._variable()
            self._exponentials += [(entropy, base, ONE), (combine([(1 - exponent, entropy)]), base, result)]
