"""Recognising the convex constraints and objective of a program, by the curvature rule of each operator."""

from functools import cache, partial

from ccdsl.model.affine import leaf_form
from ccdsl.model.expressions import Affine, Expr, Sum, walk
from ccdsl.model.operators.atoms import Atom, Operand, affine, weighted_sum
from ccdsl.program.network import Range, node_ranges
from ccdsl.program.program import Program


def is_convex(program: Program) -> bool:
    """Whether the rules show it to be convex, integrality aside."""
    if len(program.indicators.rows) or program.smooth:
        return False
    atoms = read_atoms(program)
    are_convex = all(
        is_convex_constraint(atoms[constraint.expression], constraint.equality) for constraint in program.nonlinear
    )
    return are_convex and (program.nonlinear_objective is None or atoms[program.nonlinear_objective].convex)


def is_convex_constraint(atom: Atom, equality: bool) -> bool:
    return atom.kind == "affine" if equality else atom.convex


def read_atoms(program: Program, any_power: bool = True) -> dict[Expr, Atom]:
    """The atom of each expression. Without `any_power`, the only powers recognised are squares and norms."""
    nodes, operands = walk(program.expressions), dict[Expr, Operand]()
    ranges = cache(lambda: node_ranges(nodes, program.lower, program.upper))

    def range_of(node: Expr) -> Range:
        return ranges()[node]

    for node in nodes:
        if isinstance(node, Affine):
            atom = affine(leaf_form(node))
        elif isinstance(node, Sum):
            atom = weighted_sum(node.weights, [operands[term].as_written for term in node.arguments])
        else:
            atom = node.operator.atom(*[operands[argument] for argument in node.arguments])
        operands[node] = Operand(atom, partial(range_of, node), any_power)
    return {root: operands[root].atom for root in program.expressions}
