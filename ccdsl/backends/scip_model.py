"""Writing a program as a SCIP model."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import Any, TypeVar

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from pyscipopt.scip import Expr as Polynomial
from pyscipopt.scip import Term, buildGenExprObj

from ccdsl.backends.scip_exponential import add_exponential_cones
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model.expressions import Affine, Apply, Expr, Power, Sum, children, walk
from ccdsl.model.linear import Linear
from ccdsl.program import Program
from ccdsl.program.leaves import leaves_among
from ccdsl.program.names import Names
from ccdsl.program.network import Range, node_ranges

T = TypeVar("T")

_MOST_DEPTH = 50  # PySCIPOpt recurses through an expression
_MOST_TERMS = 400  # in a product that is multiplied out


def write_model(model: Any, program: Program, names: Names | None = None, maximize: bool = False) -> list[Any]:
    """Writes the program, and returns SCIP's variables. With `maximize`, SCIP maximises minus the objective."""
    names = names or Names()
    writer = ScipWriter(model, program, names)
    for affine in writer.naming(writer.polynomials(program.inequalities), names.inequalities):
        writer.add(affine <= 0)
    for affine in writer.naming(writer.polynomials(program.equalities), names.equalities):
        writer.add(affine == 0)
    indicators = zip(writer.polynomials(program.indicators.rows), program.indicators.violation_indicator, strict=True)
    for affine, switch in writer.naming(indicators, names.indicators):
        model.addConsIndicator(affine <= 0, writer.variables[switch], activeone=False, name=writer.name())
    writer.cones()
    writer.exponential_cones()
    objective = writer.polynomials(program.objective)[0]
    written = writer.expressions()
    for nonlinear in writer.naming(program.nonlinear, names.nonlinear):
        expression = written[nonlinear.expression]
        writer.add(expression == 0 if nonlinear.equality else expression <= 0)
    if program.nonlinear_objective is not None:
        level = writer.variable(*writer.ranges[program.nonlinear_objective])
        writer.add(written[program.nonlinear_objective] - level <= 0)
        objective = objective + level
    model.setObjective(-objective if maximize else objective, "maximize" if maximize else "minimize")
    return writer.variables


class ScipWriter:
    """Adds variables and constraints to a SCIP model. An operator's `scip_form` is written with it."""

    library = pyscipopt
    unexpanded = staticmethod(buildGenExprObj)  # an expression that arithmetic will not multiply out

    def __init__(self, model: Any, program: Program, names: Names) -> None:
        self._model = model
        self._program = program
        self._names = names
        self._subject = self._common = "part" if names.objective else ""  # what is being written
        self._uses = Counter({self._common: 1})
        self._nodes = walk(program.expressions)
        self.ranges: dict[Expr, Range] = node_ranges(self._nodes, program.lower, program.upper)
        binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        kinds = np.where(binary, "B", np.where(program.integer, "I", "C")).tolist()
        ends = zip(program.lower.tolist(), program.upper.tolist(), kinds, strict=True)
        self.variables = [self.variable(*declaration) for declaration in self.naming(ends, names.variables)]
        self._terms = [Term(variable) for variable in self.variables]

    def naming(self, items: Iterable[T], names: Sequence[str]) -> Iterator[T]:
        """Yields the items, and names whatever is written meanwhile after the current one."""
        for place, item in enumerate(items):
            self._subject = names[place] if names else ""
            yield item
        self._subject = self._common

    def name(self) -> str:
        """The next unused name. An empty one leaves the name to SCIP."""
        earlier = self._uses[self._subject]
        self._uses[self._subject] += 1
        return f"{self._subject}${earlier}" if earlier and self._subject else self._subject

    def add(self, constraint: Any) -> None:
        self._model.addCons(constraint, name=self.name())

    def variable(self, lower: float = -np.inf, upper: float = np.inf, kind: str = "C") -> Any:
        return self._model.addVar(
            self.name(), vtype=kind, lb=lower if abs(lower) < 1e19 else None, ub=upper if abs(upper) < 1e19 else None
        )

    def variable_for(self, expression: Any, lower: float = -np.inf, upper: float = np.inf) -> Any:
        """A new variable that is constrained to equal the expression."""
        variable = self.variable(lower, upper)
        self.add(expression - variable == 0)
        return variable

    def polynomials(self, rows: Linear) -> list[Any]:
        matrix = rows.matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        terms, data, ends = (
            [self._terms[j] for j in matrix.indices.tolist()],
            matrix.data.tolist(),
            matrix.indptr.tolist(),
        )
        return [
            Polynomial({**dict(zip(terms[start:end], data[start:end], strict=True)), Term(): offset})
            for start, end, offset in zip(ends[:-1], ends[1:], rows.offset.tolist(), strict=True)
        ]

    def cones(self) -> None:
        """Writes the cones as norms, not squares: SCIP's tolerance then applies to the norm itself."""
        cones = self._program.cones
        tails, constant = self.polynomials(cones.tails), cones.tails.is_constant()
        ends = np.searchsorted(cones.owner, np.arange(len(cones.heads) + 1))
        heads = zip(self.polynomials(cones.heads), ends[:-1], ends[1:], strict=True)
        for head, start, end in self.naming(heads, self._names.cones):
            floor = float(np.sum(cones.tails.offset[start:end][constant[start:end]] ** 2))
            varying = [tails[row] for row in range(start, end) if not constant[row]]
            if not varying:
                self.add(head >= floor**0.5)
                continue
            for tail in varying:  # implied, and they keep the first relaxation bounded
                self.add(tail - head <= 0)
                self.add(tail + head >= 0)
            if len(varying) > 1 or floor:
                squares = quicksum(self._single(tail) ** 2 for tail in varying)
                self.add(pyscipopt.sqrt(squares + floor) - self.variable_for(head, 0.0) <= 0)

    def _single(self, affine: Any) -> Any:
        """A variable for an affine function, kept whole so that SCIP still sees the cone after its presolve."""
        variable = self.variable_for(affine)
        self._model.markDoNotAggrVar(variable)
        self._model.markDoNotMultaggrVar(variable)
        return variable

    def exponential_cones(self) -> None:
        cones = self._program.exponential_cones
        plain = cones.scale.is_constant() & (cones.scale.offset > 0)
        per_scale = 1 / cones.scale.offset[plain]
        exponents, limits = (self.polynomials(part[plain] * per_scale) for part in (cones.exponent, cones.limit))
        names = list(compress(self._names.exponential_cones, plain))
        for exponent, limit in self.naming(zip(exponents, limits, strict=True), names):
            self.add(pyscipopt.exp(exponent) - limit <= 0)
        parts = [self.polynomials(part[~plain]) for part in (cones.exponent, cones.scale, cones.limit)]
        triples = [
            (self.variable_for(exponent), self.variable_for(scale, 0.0), self.variable_for(limit, 0.0))
            for exponent, scale, limit in zip(*parts, strict=True)
        ]
        if triples:
            add_exponential_cones(self._model, triples)

    def expressions(self) -> dict[Expr, Any]:
        leaves, rows = leaves_among(self._nodes)
        written: dict[Expr, Any] = dict(zip(leaves, self.polynomials(rows), strict=True))
        uses = Counter(child for node in self._nodes for child in children(node))
        depth: dict[Expr, int] = dict.fromkeys(leaves, 0)
        for node in self._nodes:
            if isinstance(node, Affine):
                continue
            written[node] = self._node(node, [written[child] for child in children(node)])
            depth[node] = 1 + max((depth[child] for child in children(node)), default=0)
            # A shared node would be copied once for each path that leads to it.
            if depth[node] > _MOST_DEPTH or (uses[node] > 1 and depth[node] > 3):
                written[node], depth[node] = self.variable_for(written[node], *self.ranges[node]), 0
        return written

    def _node(self, node: Sum | Power | Apply, arguments: list[Any]) -> Any:
        if isinstance(node, Sum):
            return quicksum(weight * term for weight, term in zip(node.weights, arguments, strict=True))
        if node.operator.scip_form is None:
            message = f"the solver `scip` cannot take the function `{node.operator.name}` of a variable"
            raise InputError(Diagnostic("unsuitable-solver", message, hint="write it with other functions"))
        return node.operator.scip_form(self, *arguments)

    def multiplies_out(self, left: Any, right: Any) -> bool:
        """Whether two factors are polynomials whose expanded product is small."""
        are_polynomials = isinstance(left, Polynomial) and isinstance(right, Polynomial)
        return are_polynomials and len(left.terms) * len(right.terms) <= _MOST_TERMS
