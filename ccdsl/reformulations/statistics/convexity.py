"""Whether an expression is convex or concave in the decisions at every outcome."""

import numpy as np

from ccdsl.model import ABSENT, Affine, Apply, Expr, Power, Sum
from ccdsl.model.expressions import children, constant, variable, walk, with_children
from ccdsl.model.parametric.ranges import Box
from ccdsl.program import Program
from ccdsl.program.curvature import read_atoms


def is_convex_towards(root: Expr, side: int, box: Box) -> bool:
    """Convex for the side 1, concave for -1, and affine for 0.

    Each part that is random, and affine in the decisions, is read as a variable of its own with the range of that part.
    """
    ranges: list[tuple[float, float]] = []
    read: dict[Expr, Expr] = {}
    contents: dict[Expr, tuple[bool, bool]] = {}  # whether it holds a random variable, and a decision

    def own_variable(node: Expr) -> Expr:
        ranges.append(box.range_of(node))
        return variable(box.variables.shape[1] - 2 + len(ranges))

    def scaled(node: Expr, factor: Expr, other: Expr) -> Expr:
        if isinstance(read[other], Affine):
            return own_variable(node)
        low, high = box.range_of(factor)
        is_signed = low >= 0 or high <= 0
        return Sum((read[other],), (1.0 if low >= 0 else -1.0,)) if is_signed else Apply("sin", (read[other],))

    for node in walk([root]):
        if isinstance(node, Affine):
            contents[node] = bool((node.random != ABSENT).any()), bool((node.variable != ABSENT).any())
        else:
            contents[node] = tuple(map(any, zip(*map(contents.__getitem__, children(node)), strict=True)))  # type: ignore[assignment]
        is_random, decides = contents[node]
        places = () if isinstance(node, Affine | Sum) else node.operator.linear_in
        factors = [(children(node)[1 - k], children(node)[k]) for k in places if len(children(node)) == 2]
        if not is_random:
            read[node] = node
        elif isinstance(node, Affine) or not decides:
            read[node] = own_variable(node)
        elif pairs := [pair for pair in factors if contents[pair[0]] == (True, False)]:
            read[node] = scaled(node, *pairs[0])
        elif isinstance(node, Apply) and node.function == "divide" and contents[node.arguments[0]] == (True, False):
            read[inverse := Power(node.arguments[1], -1.0)] = Power(read[node.arguments[1]], -1.0)
            read[node] = scaled(node, node.arguments[0], inverse)
        else:
            read[node] = with_children(node, [read[child] for child in children(node)])
    lower, upper = np.append(box.variables[:2, :-1], np.reshape(ranges, (-1, 2)).T, axis=1)
    whole = Sum((read[root], constant(0.0)), (float(side or 1), 1.0))
    atom = read_atoms(Program(lower, upper, np.zeros(len(lower), bool), nonlinear_objective=whole))[whole]
    return atom.convex and (side != 0 or atom.concave)
