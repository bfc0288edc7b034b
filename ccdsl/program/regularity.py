"""The conditions under which spatial branch and bound can be trusted, and a relaxation that meets them.

SCIP leaves out the neighbourhood of a pole, and takes large values for infinite. So each function in a nonconvex
constraint must keep its arguments and its value finite and moderate, and keep away from its pole.
"""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.expressions import (
    Affine,
    Apply,
    Expr,
    Power,
    Sum,
    children,
    constant,
    pole_argument,
    variable,
    walk,
    with_children,
)
from ccdsl.program.builder import Builder, join
from ccdsl.program.curvature import is_convex_constraint, read_atoms
from ccdsl.program.program import NonlinearConstraint, Program
from ccdsl.program.propagation import Enclosure
from ccdsl.program.scaling import node_sizes

_LARGEST = 1e7  # of a node, in the units that the solver is given
_NEAREST_POLE = 1e-7


def nonconvex_expressions(program: Program) -> list[Expr]:
    if not program.expressions:
        return []
    atoms = read_atoms(program)
    constraints = [
        constraint.expression
        for constraint in program.nonlinear
        if not is_convex_constraint(atoms[constraint.expression], constraint.equality)
    ]
    objective = program.nonlinear_objective
    return constraints if objective is None or atoms[objective].convex else [*constraints, objective]


class Regularity:
    """Whether the conditions hold for a program's nonconvex expressions, over an enclosure of its points."""

    def __init__(self, roots: list[Expr], enclosure: Enclosure, sizes: Floats) -> None:
        self._enclosure = enclosure
        self._units = node_sizes(roots, np.where(enclosure.propagator.program.integer, 1.0, sizes))
        functions = [node for node in self._units if not isinstance(node, Affine | Sum)]
        self._irregular = {node for node in functions if not self._is_moderate(node) or self._nears_pole(node)}

    @property
    def holds(self) -> bool:
        return not self._irregular

    @property
    def leaves(self) -> list[Affine]:
        """The affine leaves under the irregular functions."""
        roots = [node for node in self._units if node in self._irregular]
        return [node for node in walk(roots) if isinstance(node, Affine)]

    @property
    def open_poles(self) -> list[Affine]:
        """The affine arguments that may have a pole inside their range, and not merely at an end."""
        arguments = dict.fromkeys(map(pole_argument, self._units))
        ranges = ((node, self._enclosure.range_of(node)) for node in arguments if isinstance(node, Affine))
        return [node for node, (low, high) in ranges if low < 0 < high]

    def _is_moderate(self, node: Expr) -> bool:
        parts = (node, *children(node))
        return all(max(map(abs, self._enclosure.range_of(part))) <= _LARGEST * self._units[part] for part in parts)

    def _nears_pole(self, node: Expr) -> bool:
        if (argument := pole_argument(node)) is None:
            return False
        low, high = self._enclosure.range_of(argument)
        return max(low, -high) < _NEAREST_POLE * self._units[argument]

    def relaxation(self, program: Program) -> Program:
        """Each irregular function becomes a variable within its range. A quotient is multiplied out."""
        builder, rebuilt = Builder(program.width), dict[Expr, Expr]()
        for node in walk(program.expressions):
            arguments = [rebuilt[child] for child in children(node)]
            if isinstance(node, Affine | Sum) or node not in self._irregular:
                rebuilt[node] = with_children(node, arguments)
                continue
            rebuilt[node] = variable(int(builder.variable_ids(1, *self._enclosure.range_of(node))[0]))
            if exponent := node.operator.divisor_exponent:
                fraction = arguments if len(arguments) == 2 else [constant(1.0), Power(arguments[0], exponent)]
                self._multiply_out(builder, node, rebuilt[node], *fraction)
        relaxed = join(replace(program, nonlinear=(), nonlinear_objective=None), [builder.build()])
        constraints = tuple(
            NonlinearConstraint(rebuilt[constraint.expression], constraint.equality) for constraint in program.nonlinear
        )
        objective = program.nonlinear_objective and rebuilt[program.nonlinear_objective]
        return replace(relaxed, nonlinear=constraints + relaxed.nonlinear, nonlinear_objective=objective)

    def _multiply_out(self, builder: Builder, node: Expr, quotient: Expr, top: Expr, bottom: Expr) -> None:
        if self._is_moderate(node):
            builder.nonlinear(Sum((Apply("product", (quotient, bottom)), top), (1.0, -1.0)), equality=True)
        least, most = self._enclosure.range_of(children(node)[-1])
        if len(children(node)) == 2 and not least < 0 < most:
            for side, end in zip((1.0, -1.0), self._enclosure.range_of(node), strict=True):
                sign = side if most > 0 else -side
                if np.isfinite(end):
                    builder.nonlinear(Sum((bottom, top), (sign * end, -sign)))
