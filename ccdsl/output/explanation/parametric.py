"""What the event's random variables are, where their distributions have expressions as arguments."""

from collections.abc import Iterator

import numpy as np

from ccdsl.model import ABSENT, Affine, ChanceConstraint
from ccdsl.model.parametric.formulas import Formula
from ccdsl.model.parametric.sources import StandardSource
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.algebra import ExpressionWriter
from ccdsl.output.explanation.notation import EQUALS, figure
from ccdsl.output.explanation.steps import Line

_MOST_SOURCES = 4


def parametric_lines(entry: ChanceConstraint, writer: ExpressionWriter) -> Iterator[Line]:
    """For the first entry that the event uses of each such statement."""
    randomness = writer.model.randomness
    used = randomness.by_source(randomness.underlying(entry.rows.randoms()))
    sources = [(source, int(entries[0])) for source, _, entries in used if isinstance(source, StandardSource)]
    for source, place in sources[:_MOST_SOURCES]:
        name = source.index.subscripted(source.name, place)
        opening = f"`{source.name}` is `{source.written}`, whose arguments are not all data."
        if source.is_quantile:
            yield f"{opening} An outcome of it is its quantile at a uniform random level, so it moves with them."
        elif source.location_and_scale is None:
            yield f"{opening} It is the sum of its values, each times an indicator that is 1 when that value is taken."
        else:
            standard = Formula(Affine(source.ids[[place]], np.array([ABSENT]), np.ones(1)))
            location, scale = (Formula(rows.expression(place)) for rows in source.location_and_scale)
            yield f"{opening} They only shift and stretch it, so it is written with {_described(source, place)}:"
            yield notation.name(name) + EQUALS + writer.expression((location + scale * standard).node)


def _described(source: StandardSource, place: int) -> str:
    mean, variance = source.distribution.mean()[place], source.distribution.variance()[place]
    moments = f", mean {figure(mean)}, standard deviation {figure(variance**0.5)}" * bool(np.isfinite(mean + variance))
    return f"a fixed random variable, `{source.entry_name(place)}` ({source.family}{moments})"
