"""The export targets (LP, MPS, CIP, SCIP and cvxpy): what each cannot express, and how it is written."""

import re
import tempfile
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ccdsl.output.export.listing import Listing, listing_of
from ccdsl.output.export.lp import lp_lines
from ccdsl.output.export.mps import mps_lines
from ccdsl.output.export.pieces import NamedProgram, Piece
from ccdsl.output.export.rewriting import as_conic, as_quadratic, quadratics, with_modest_big_m
from ccdsl.program import Program

_SEMIDEFINITE = "semidefinite cones"
_WIDTH = 110
# SCIP writes `... + 2 <= 0`, but reads that 2 as the coefficient of a variable whose name opens with `<`.
_LAST_CONSTANT = re.compile(r"(?<=[-+*])([\d.]+(e[-+]\d+)?)(?= <= \S+;$)")


@dataclass(frozen=True)
class Target:
    """A file format or a modelling library to export to."""

    title: str  # as a message names it
    rewrite: Callable[[Program], Program]
    obstacle: Callable[[Program], str]  # what it cannot express of a rewritten program, or ""

    def rewritten(self, pieces: Sequence[Piece]) -> list[Piece]:
        return [replace(piece, program=self.rewrite(piece.program)) for piece in pieces]

    def first_obstacle(self, rewritten: Sequence[Piece]) -> str:
        return next(
            (f"the {what} of `{piece.name}`" for piece in rewritten if (what := self.obstacle(piece.program))), ""
        )


def _beyond_quadratic(program: Program) -> str:
    if None in quadratics(program.expressions):
        return "nonlinear terms, other than quadratic,"
    return "exponential cones" if len(program.exponential_cones.limit) else _beyond_scip(program)


def _beyond_cip(program: Program) -> str:
    """What a CIP file cannot express.

    Exponential cones with a variable scale need a callback, which no file carries.
    """
    scales = program.exponential_cones.scale
    return _beyond_scip(program) if (scales.is_constant() & (scales.offset > 0)).all() else "exponential cones"


def _beyond_scip(program: Program) -> str:
    return _SEMIDEFINITE if program.semidefinite else ""


def _beyond_cvxpy(program: Program) -> str:
    if len(program.indicators.rows):
        return "indicator constraints, which have no finite big-M,"
    return "" if program.is_conic else "nonconvex terms"


TARGETS = {
    "lp": Target("an LP file", as_quadratic, _beyond_quadratic),
    "mps": Target("an MPS file", as_quadratic, _beyond_quadratic),
    "cip": Target("a CIP file", with_modest_big_m, _beyond_cip),
    "scip": Target("a SCIP model", with_modest_big_m, _beyond_scip),
    "cvxpy": Target("a cvxpy problem", as_conic, _beyond_cvxpy),
}


def scip_model(problem: NamedProgram) -> tuple[Any, list[Any]]:
    import pyscipopt

    from ccdsl.backends.scip_model import write_model

    model = pyscipopt.Model(problem.names.objective)
    return model, write_model(model, problem.program, problem.names, problem.maximize)


def cvxpy_problem(problem: NamedProgram) -> tuple[Any, Any]:
    """The cvxpy problem, and the one vector that holds all of its variables."""
    import cvxpy as cp

    from ccdsl.backends.via_cvxpy import write_problem

    written = write_problem(problem.program)
    cost = written.problem.objective.expr + problem.program.objective.offset[0]
    objective = cp.Maximize(-cost) if problem.maximize else cp.Minimize(cost)
    return cp.Problem(objective, written.problem.constraints), written.x


def _cip_lines(problem: NamedProgram) -> list[str]:
    model, _ = scip_model(problem)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.cip")
        model.writeProblem(str(path), verbose=False)
        lines = path.read_text(encoding="ascii").splitlines()
    return [_LAST_CONSTANT.sub(r"(\1)", line) if line.startswith("  [nonlinear]") else line for line in lines]


def _listed(lines: Callable[[Listing], Iterator[str]]) -> Callable[[NamedProgram], list[str]]:
    return lambda problem: list(lines(listing_of(problem)))


FILE_FORMATS = {"lp": ("\\", _listed(lp_lines)), "mps": ("*", _listed(mps_lines)), "cip": ("#", _cip_lines)}


def file_text(problem: NamedProgram, file_format: str, notes: Sequence[str]) -> str:
    mark, lines = FILE_FORMATS[file_format]
    plain = (note.encode("unicode_escape").decode() for note in notes)  # a line break would end the comment
    comments = [f"{mark} {line}" for note in plain for line in textwrap.wrap(note, _WIDTH, subsequent_indent="  ")]
    return "\n".join([*comments, *lines(problem), ""])
