"""The checked recourse decisions of all the blocks, joined into scenarios of the whole model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Floats, Ints, distinct
from ccdsl.model import Model, Samples
from ccdsl.model.two_stage.scenarios import distinct_outcomes, places_among
from ccdsl.verify.findings import ScenarioTable
from ccdsl.verify.finite import outcomes_of
from ccdsl.verify.statistics.second_stage_outcomes import Trial
from ccdsl.verify.statistics.second_stage_rows import Decided

_MOST_SCENARIOS, _MOST_VALUES = 1_000, 100_000
_NOISE = 1e-12  # of the largest decision in a scenario


def scenario_table(model: Model, point: Floats, trials: Sequence[Trial]) -> ScenarioTable | None:
    """None unless the distribution is finite, the scenarios are few, and each has recourse."""
    if not trials or not all(trial.weights is not None and trial.is_complete for trial in trials):
        return None
    chosen = np.concatenate([trial.block.variables for trial in trials])
    randoms = distinct(*(trial.block.randoms for trial in trials))
    most = min(_MOST_SCENARIOS, _MOST_VALUES // (len(chosen) + len(randoms)))
    wider = distinct(randoms, model.determined[1].randoms()) if model.determined else randoms
    listed = outcomes_of(model.randomness, wider, most) or outcomes_of(model.randomness, randoms, most)
    if listed is None:
        return None
    samples, weights = distinct_outcomes(listed[0].take(np.flatnonzero(listed[1] > 0)), listed[1][listed[1] > 0])
    parts = [trial.decided.values[places_among(trial.decided.samples, samples)] for trial in trials]
    ids, values = with_determined(
        model, point, Decided(samples, np.sort(chosen), np.hstack(parts)[:, np.argsort(chosen)])
    )
    values[np.abs(values) <= _NOISE * np.abs(values).max(axis=1, keepdims=True)] = 0.0
    underlying = model.randomness.underlying(samples.ids)
    return ScenarioTable(Samples(underlying, samples.columns(underlying)), weights, ids, values)


def with_determined(model: Model, point: Floats, decided: Decided) -> tuple[Ints, Floats]:
    """Also the variables that were substituted away, as far as these decisions and outcomes give them."""
    if model.determined is None:
        return decided.ids, decided.values.copy()
    ids, forms = model.determined
    unknown = model.variables.recourse.copy()
    unknown[decided.ids] = False
    is_drawn = [np.isin(forms.take(np.array([at])).randoms(), decided.samples.ids).all() for at in range(len(forms))]
    known = np.flatnonzero(~forms.have_variables(unknown) & np.array(is_drawn, bool))
    return np.append(decided.ids, ids[known]), np.hstack([decided.values, decided.evaluate(forms.take(known), point)])
