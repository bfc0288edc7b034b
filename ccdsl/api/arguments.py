"""Validates a caller's arguments, and turns them into a model, settings and workers."""

import math
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NoReturn

from ccdsl.diagnostics import Diagnostic, InputError, SourceText
from ccdsl.frontend.data import read_source
from ccdsl.frontend.elaborate import elaborate, method_spec
from ccdsl.frontend.syntax import parse, parse_method
from ccdsl.frontend.syntax.tokens import STATEMENT_WORDS
from ccdsl.frontend.syntax.tree import Node, ObjectiveStatement
from ccdsl.model import Model
from ccdsl.solving.settings import Settings
from ccdsl.workers import Workers, open_workers

_LARGEST_SEED = 2**53 - 1  # the largest integer that a JSON reader or a spreadsheet keeps exactly
_MOST_JOBS = 256
_STARTS_LIKE_A_MODEL = re.compile(rf"\s*(#|({'|'.join(STATEMENT_WORDS)})\s|$)")


def load_model(
    path_or_text: str | os.PathLike[str],
    params: Mapping[str, Any] | None,
    objective: ObjectiveStatement | None = None,
    keeps_means: bool = False,
) -> Model:
    """Read, parse and elaborate a model, with `params` replacing the values of its params, and `objective` its own."""
    source, folder, warnings = _source_of(path_or_text, params)
    parsed = parse(source)
    if objective is not None:
        statements = (objective if isinstance(one, ObjectiveStatement) else one for one in parsed.statements)
        parsed = replace(parsed, statements=tuple(statements))
    model = elaborate(parsed, folder, params or {}, keeps_means)
    replaced = tuple((name, textwrap.shorten(str(value), 200)) for name, value in (params or {}).items())
    files = (
        model.files if isinstance(path_or_text, str) and _is_text(path_or_text) else (Path(path_or_text), *model.files)
    )
    return replace(model, warnings=(*warnings, *model.warnings), source=source, files=files, replaced=replaced)


def statements_of(path_or_text: str | os.PathLike[str], params: Mapping[str, Any] | None) -> Sequence[Node]:
    """Found by parsing alone."""
    return parse(_source_of(path_or_text, params)[0]).statements


def _source_of(
    path_or_text: str | os.PathLike[str], params: Mapping[str, Any] | None
) -> tuple[SourceText, Path, list[Diagnostic]]:
    if not isinstance(path_or_text, str | os.PathLike):
        _refuse("the model", "a path or the text of a model", path_or_text)
    if params is not None and not (isinstance(params, Mapping) and all(isinstance(name, str) for name in params)):
        _refuse("`params`", "a dictionary from names to values", params)
    warnings: list[Diagnostic] = []
    if isinstance(path_or_text, str) and _is_text(path_or_text):
        source, folder = SourceText("<model>", path_or_text.removeprefix("\ufeff")), Path()
    else:
        source, folder = read_source(Path(path_or_text), warnings), Path(path_or_text).parent
    return source, folder, warnings


def settings_from(
    method: str | None,
    solver: str | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
) -> Settings:
    """The solver settings for a caller's arguments. An invalid argument raises `InputError`."""
    if method is not None and not isinstance(method, str):
        _refuse("the method", 'text, such as "exact"', method)
    if solver is not None and not (isinstance(solver, str) and solver.strip()):
        _refuse("the solver", 'a name, such as "scip"', solver)
    if seed is not None and not (_is_a(Integral, seed) and 0 <= seed <= _LARGEST_SEED):
        _refuse("the seed", "a whole number from 0, below 2^53", seed)
    if time_limit is not None and not (_is_a(Real, time_limit) and 0 < time_limit < math.inf):
        _refuse("the time limit", "a positive number of seconds", time_limit)
    if gap is not None and not (_is_a(Real, gap) and 0 <= gap < math.inf):
        _refuse("the gap", "a number from 0 (0.01 is 1%)", gap)
    return Settings(
        None if method is None else method_spec(parse_method(SourceText("<method>", method))),
        solver,
        None if seed is None else int(seed),
        None if time_limit is None else float(time_limit),
        None if gap is None else float(gap),
    )


def workers_from(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    if jobs is not None and not (_is_a(Integral, jobs) and 1 <= jobs <= _MOST_JOBS):
        _refuse("the number of jobs", f"a whole number from 1 to {_MOST_JOBS}", jobs)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        _refuse("the scheduler", 'an address, such as "tcp://127.0.0.1:8786"', scheduler)
    if jobs is not None and scheduler is not None:
        message = "a number of jobs and a scheduler cannot both be given"
        raise InputError(Diagnostic("bad-argument", message, hint="a cluster runs as many tasks as it has threads"))
    return open_workers(None if jobs is None else int(jobs), scheduler)


def check_on_progress(on_progress: object) -> None:
    if on_progress is not None and not callable(on_progress):
        raise InputError(Diagnostic("bad-argument", "`on_progress` must be a function that takes a Progress"))


def _is_text(written: str) -> bool:
    """Whether a string is the text of a model rather than a path."""
    if "\n" in written:
        return True
    return bool(_STARTS_LIKE_A_MODEL.match(written)) and not written.endswith(".ccm") and not os.path.isfile(written)


def _is_a(kind: type, value: object) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _refuse(subject: str, expected: str, value: object) -> NoReturn:
    shown = repr(value) if isinstance(value, str | Real | None) else f"a {type(value).__name__}"
    raise InputError(Diagnostic("bad-argument", f"{subject} must be {expected}, not {shown}"))
