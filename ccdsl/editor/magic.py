"""Solve the model in this cell.

%%ccm [NAME] [--method SPEC] [--set PARAM[=VALUE]]... [--solver NAME] [--seed N] [--time-limit S] [--gap G] [--quiet]

NAME                the variable that gets the result
--set PARAM         replace a param by the notebook's variable of the same name
--set PARAM=VALUE   replace it by the notebook's variable VALUE, or by a number such as 0.99 or 99%
--quiet             do not display the result
"""

import argparse
import keyword
import shlex
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

from ccdsl.api.result import Result
from ccdsl.api.solving import solve
from ccdsl.diagnostics import Diagnostic, InputError, SolverError

_USAGE = "%%ccm [NAME] [--method SPEC] [--set PARAM[=VALUE]]...; `%%ccm?` says more"


def register(shell: Any) -> None:
    from IPython.core.magic import no_var_expand

    def ccm(line: str, cell: str) -> Result | None:
        return _solve_cell(line, cell, shell.user_ns)

    ccm.__doc__ = __doc__
    shell.register_magic_function(no_var_expand(ccm), "cell")  # type: ignore[no-untyped-call,unused-ignore]


class ModelError(Exception):
    """Stops the cell, and "run all" with it, but IPython shows only the diagnostics."""

    def _render_traceback_(self) -> list[str]:
        return str(self).split("\n")


def _solve_cell(line: str, cell: str, namespace: dict[str, Any]) -> Result | None:
    try:
        asked = _arguments(line)
        params = dict(_param(assignment, namespace) for assignment in asked.set)
        if len(params) < len(asked.set):
            _refuse("`--set` gives a param twice")
        # The blank line stands for the magic's own, so that errors have the cell's line numbers.
        result = solve("\n" + cell, asked.method, params, asked.solver, asked.seed, asked.time_limit, asked.gap)
    except InputError as error:
        raise ModelError(str(error)) from None
    except SolverError as error:
        raise ModelError(Diagnostic("solver-failed", str(error), hint="try another --solver or --method")) from None
    for warning in result.warnings:
        print(warning, file=sys.stderr)
    if asked.name:
        namespace[asked.name] = result
    return None if asked.quiet else result


class _MagicParser(argparse.ArgumentParser):
    """Reports a bad argument as an `InputError`, instead of exiting the kernel."""

    def error(self, message: str) -> NoReturn:
        _refuse(message)


def _arguments(line: str) -> argparse.Namespace:
    parser = _MagicParser(add_help=False, allow_abbrev=False)
    parser.add_argument("name", nargs="?")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--quiet", action="store_true")
    for flag, kind in {"method": str, "solver": str, "seed": int, "time-limit": float, "gap": float}.items():
        parser.add_argument(f"--{flag}", type=kind)
    try:
        words = shlex.split(line, comments=True)
    except ValueError as error:
        _refuse(f"the line after `%%ccm` cannot be read: {str(error).lower()}")
    asked, unknown = parser.parse_known_args(words)
    if "(" in (asked.method or "") and not asked.method.endswith(")"):
        _refuse("the method is cut short at a space", 'put it in quotes: --method "scenario(samples = 500)"')
    if unknown:
        _refuse(f"`%%ccm` does not take `{' '.join(unknown)}`")
    if asked.name is not None and (not asked.name.isidentifier() or keyword.iskeyword(asked.name)):
        _refuse(f"`{asked.name}` cannot be the name of a Python variable")
    return asked


def _param(assignment: str, namespace: Mapping[str, Any]) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in assignment.partition("="))
    value = value if equals else name
    if not name or not value:
        _refuse(f"`--set {assignment}` needs a name and a value", "write it like --set level=0.99")
    if value.isidentifier() and value not in namespace:
        _refuse(f"the notebook has no variable `{value}` for the param `{name}`", "run the cell that defines it first")
    return name, namespace[value] if value.isidentifier() else value


def _refuse(message: str, hint: str = _USAGE) -> NoReturn:
    raise InputError(Diagnostic("bad-argument", message, hint=hint))
