"""Which chance constraints and statistics belong to the statement that a reader names."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.model import ChanceConstraint, Model, OrdinaryConstraint, Rows
from ccdsl.model.expressions import variables_in
from ccdsl.model.statistics import has_recourse, statistic_flags

Constraint = ChanceConstraint | OrdinaryConstraint


@dataclass(frozen=True)
class Selection:
    name: str
    entry: int | None  # None for all
    statistics: frozenset[int]  # by their variables
    text: str  # of the statement


def select(model: Model, wanted: str) -> Selection:
    """`wanted` names the objective, a statement, or one entry of a statement."""
    objective, flags = model.objective, statistic_flags(model)
    ordinary = [one for one in model.constraints if one.measured is not None or one.rows.have_variables(flags).any()]
    constraints: list[Constraint] = [*model.chances, *ordinary, *model.second_stage]
    statements = {one.name: one for one in constraints}
    titles = [objective.name or "objective"] if objective and objective.value.have_variables(flags).any() else []
    if objective and titles and wanted.strip() in {*titles, "objective"} - set(statements):
        return Selection(titles[0], None, _statistics_in(model, [objective.value]), objective.span.text)
    name, entry = _find(statements, wanted, titles)
    chosen = statements[name]
    rows = [chosen.rows if entry is None else chosen.rows.take(np.flatnonzero(chosen.owner == entry))]
    statistics = _statistics_in(model, rows)
    if chosen in model.second_stage:
        statistics |= {one.variable for one in model.statistics if has_recourse(model, one)}
    return Selection(name, entry, statistics, chosen.span.text)


def _find(statements: dict[str, Constraint], wanted: str, others: list[str]) -> tuple[str, int | None]:
    """A statement's name, and the entry if one is named."""
    name, bracket, _ = (part.strip() for part in wanted.partition("["))
    if wanted in statements or (name in statements and not bracket):
        return wanted.strip(), None
    known = [*statements, *others]
    if name in statements:
        index = statements[name].index
        known = [index.subscripted(name, entry) for entry in range(len(index))]
    if wanted in known:
        return name, known.index(wanted)
    tight = [text.replace(" ", "") for text in known]
    if name in statements and (loose := wanted.replace(" ", "").replace('"', "")) in tight:
        return name, tight.index(loose)
    listed = ", ".join(f"`{text}`" for text in known[:5]) + ", ..." * (len(known) > 5)
    hint = did_you_mean(wanted, known) or (f"there are {listed}" if known else "")
    message = f"the model has no chance constraint `{wanted}`, nor a statement of that name with a statistic"
    raise InputError(Diagnostic("bad-argument", message, hint=hint))


def _statistics_in(model: Model, users: Iterable[Rows]) -> frozenset[int]:
    """With those inside them."""

    def variables_of(rows: Rows) -> list[int]:
        return [*rows.variable.tolist(), *variables_in(rows.nonlinear.values()).tolist()]

    used = {number for rows in users for number in variables_of(rows)}
    for statistic in reversed(model.statistics):
        if statistic.variable in used:
            used.update(variables_of(statistic.argument))
    return frozenset(one.variable for one in model.statistics if one.variable in used)
