"""Which solver takes a program."""

from ccdsl.backends.preloading import cvxpy_solvers
from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.program import Program, is_convex

_INTEGERS, _INDICATORS, _NONLINEAR = (
    "integer variables",
    "indicator constraints with no finite big-M",
    "nonconvex constraints",
)
_CONES, _EXPONENTIAL, _SEMIDEFINITE = "second-order cones", "exponential cones", "semidefinite cones"
_CAPABILITIES = {  # in order of preference
    "highs": {_INTEGERS},
    "clarabel": {_CONES, _EXPONENTIAL, _SEMIDEFINITE},
    "scip": {_INTEGERS, _INDICATORS, _NONLINEAR, _CONES, _EXPONENTIAL},
}
_CVXPY_CAPABILITIES = {_INTEGERS, _CONES, _EXPONENTIAL, _SEMIDEFINITE}  # at most; cvxpy knows each solver's own


def check_solver(name: str) -> None:
    if name.lower() in _CAPABILITIES or name.lower() in cvxpy_solvers():
        return
    installed = sorted({*_CAPABILITIES, *cvxpy_solvers()})
    message = f"there is no solver `{name}`; the installed solvers are {', '.join(installed)}"
    raise InputError(Diagnostic("unknown-solver", message, hint=did_you_mean(name.lower(), installed)))


def choose_solver(program: Program, name: str | None) -> str:
    """The solver of that name if it can take the program; without a name, the first that can."""
    needs = _needs(program)
    if name is not None:
        check_solver(name)
        if not set(needs) <= _CAPABILITIES.get(name.lower(), _CVXPY_CAPABILITIES):
            raise refusal(program, name.lower())
        return name.lower()
    if capable := _first_capable(needs):
        return capable
    others = " and ".join(need for need in needs if need not in _CAPABILITIES["clarabel"])
    message = f"no solver takes {_SEMIDEFINITE} together with {others}"
    raise InputError(Diagnostic("unsuitable-solver", message, hint="choose a method that needs no semidefinite cone"))


def needs_branching_on_nonlinear(program: Program, name: str | None) -> bool:
    """Whether SCIP will take it, as more than a linear program."""
    if name is not None and name.lower() != "scip":
        return False
    return not program.is_linear and (name is not None or bool(program.integer.any()) or not is_convex(program))


def refusal(program: Program, name: str) -> InputError:
    """The error for a solver that cannot take a program."""
    needs = _needs(program)
    lacking = [need for need in needs if need not in _CAPABILITIES.get(name, ())]
    message = f"the solver `{name}` cannot take this problem, which has {' and '.join(lacking) or 'linear constraints'}"
    hint = f"leave the solver out, or choose `{capable}`" if (capable := _first_capable(needs)) else ""
    return InputError(Diagnostic("unsuitable-solver", message, hint=hint))


def _first_capable(needs: list[str]) -> str | None:
    return next((name for name, capabilities in _CAPABILITIES.items() if set(needs) <= capabilities), None)


def _needs(program: Program) -> list[str]:
    present = {
        _INTEGERS: program.integer.any(),
        _INDICATORS: len(program.indicators.rows),
        _NONLINEAR: program.nonlinear or program.nonlinear_objective is not None,
        _CONES: len(program.cones.heads),
        _EXPONENTIAL: len(program.exponential_cones.limit),
        _SEMIDEFINITE: program.semidefinite,
    }
    return [need for need, is_present in present.items() if is_present]
