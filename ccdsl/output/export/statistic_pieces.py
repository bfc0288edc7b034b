"""The variables and constraints that the forms of statistics add to a problem, each named after its statistic."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ccdsl.arrays import Ints
from ccdsl.model import Linear, Model, Statistic
from ccdsl.model.expressions import variables_in
from ccdsl.output.export.pieces import Piece, piece_over, variable_names
from ccdsl.output.export.spelling import portable_name
from ccdsl.program import Program, conic_form
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.lifting import LIFTED
from ccdsl.reformulations.statistics.base import StatisticForm

_NO_OWNER = -1  # the last of the names: what belongs to the second stage alone


def statistic_stems(statistics: Sequence[Statistic]) -> dict[int, str]:
    """A name such as `cvar_1` for each call, by its place in the text."""
    uses, stems = Counter[str](), dict[int, str]()
    for start, kind in sorted({(one.span.start, one.kind) for one in statistics}):
        uses[kind] += 1
        stems[start] = f"{kind}_{uses[kind]}"
    return stems


def _names(statistics: Sequence[Statistic]) -> list[str]:
    stems = statistic_stems(statistics)

    def labels(statistic: Statistic) -> list[str]:
        bindings = statistic.name.removeprefix(" ".join(statistic.span.text.split()))[2:-1]
        return [binding.rpartition(" = ")[2] for binding in bindings.split(", ") if binding]

    return [portable_name(stems[one.span.start], labels(one)) for one in statistics]


def statistic_names(model: Model) -> dict[int, str]:
    """By the variable that stands for each."""
    return dict(zip((one.variable for one in model.statistics), _names(model.statistics), strict=True))


def statistic_pieces(model: Model, base: Program) -> tuple[list[str], list[Piece]]:
    """The names of all the variables after the declared ones, and the constraints of `base` after the model's own."""
    names = [*_names(model.statistics), "second_stage"]
    lifted = sum(len(one.rows) for one in model.constraints if one.name == LIFTED)
    variables = [*names[:-1], *(f"definition.v{number + 1}" for number in range(lifted))]
    if not (model.statistics or model.second_stage):
        return variables, []
    ordinary, first_added = ordinary_program(model), model.variables.declared + len(variables)
    added = replace(
        base,
        objective=Linear.constant(np.zeros(1)),
        nonlinear_objective=None,
        inequalities=base.inequalities[len(ordinary.inequalities) :],
        equalities=base.equalities[len(ordinary.equalities) :],
        nonlinear=base.nonlinear[len(ordinary.nonlinear) :],
    )
    of_variables, of_rows = _owners(model, added, first_added)
    variables += _numbered(names, of_variables, "u")
    split, linear = len(added.inequalities), len(added.inequalities) + len(added.equalities)
    row_names, of_nonlinear = _numbered(names, of_rows[:linear], "row"), of_rows[linear:][: len(added.nonlinear)]
    pieces = [Piece("statistics", replace(added, nonlinear=()), row_names[:split], row_names[split:])]
    for owner in np.unique(of_nonlinear).tolist():
        rows = tuple(added.nonlinear[row] for row in np.flatnonzero(of_nonlinear == owner))
        piece = piece_over(base, names[owner], Program(base.lower, base.upper, base.integer, nonlinear=rows))
        conic = conic_form(piece.program)  # every target is better off with a `max` as linear constraints
        pieces.append(replace(piece, program=conic) if conic.is_linear else piece)
    return variables, pieces


def copy_names(model: Model, forms: Sequence[StatisticForm]) -> dict[int, str]:
    """For the variables of an extensive form: each recourse variable's own name, and the number of its scenario."""
    declared = variable_names(model)
    return {
        copy: f"{declared[original]}.s{scenario}"
        for written in (written for form in forms for written in form.blocks)
        for scenario, copies in enumerate([] if written.copies is None else written.copies.tolist(), 1)
        for original, copy in zip(written.block.variables.tolist(), copies, strict=True)
    }


def _numbered(names: Sequence[str], owners: Ints, word: str) -> list[str]:
    uses, numbered = Counter[int](), []
    for owner in owners.tolist():
        uses[owner] += 1
        numbered.append(f"{names[owner]}.{word}{uses[owner]}")
    return numbered


def _owners(model: Model, added: Program, first_added: int) -> tuple[Ints, Ints]:
    """For each added variable and each constraint: the outermost statistic that added variables link it to."""
    incidence = _incidence(added)
    links = incidence[:, first_added:]
    count, part = connected_components(sparse.block_array([[None, links.T], [links, None]]), directed=False)
    of_variables, of_rows = part[: links.shape[1]], part[links.shape[1] :]
    uses, owners = incidence[:, [one.variable for one in model.statistics]].tocoo(), np.full(count, _NO_OWNER)
    np.maximum.at(owners, of_rows[uses.row], uses.col)
    return owners[of_variables], owners[of_rows]


def _incidence(program: Program) -> sparse.csr_array:
    """Which variables each constraint holds: the inequalities, the equalities, the nonlinear ones, then the rest."""

    def ones(row: Ints, column: Ints, count: int) -> Linear:
        return Linear.from_terms(count, row, column, np.ones(len(row)))

    def pattern(rows: Linear) -> Linear:
        return ones(*rows.terms()[:2], len(rows))

    columns = [variables_in([one.expression]) for one in program.nonlinear]
    rows = np.repeat(np.arange(len(columns)), np.array(list(map(len, columns)), int))
    cones, indicators = program.cones, program.indicators
    parts = [
        pattern(program.inequalities),
        pattern(program.equalities),
        ones(rows, np.concatenate([np.zeros(0, int), *columns]), len(columns)),
        pattern(cones.heads) + pattern(cones.tails).sum_by(cones.owner, len(cones.heads)),
        pattern(indicators.rows) + Linear.variables(indicators.violation_indicator),
    ]
    return Linear.stack(parts).widened(program.width)
