"""Which functions SCIP can take. It does not import PySCIPOpt, so it can be asked before a worker is."""

from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model.expressions import Apply, walk
from ccdsl.program import Program


def check_scip_functions(program: Program) -> None:
    """Raises an InputError if the program uses an operator that has no SCIP form."""
    for node in walk(program.expressions):
        if isinstance(node, Apply) and node.operator.scip_form is None:
            message = f"the solver `scip` cannot take the function `{node.function}` of a variable"
            raise InputError(Diagnostic("unsuitable-solver", message, hint="write it with other functions"))
