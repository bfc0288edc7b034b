"""`random` statements whose arguments may hold decision variables, or earlier random variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import algebra, domains, layouts, parametric_calls
from ccdsl.frontend.elaborate.argument_ranges import RangeCheck
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM
from ccdsl.frontend.elaborate.location_scale import as_scale, location_and_scale
from ccdsl.frontend.elaborate.parametric_calls import ParametricCall, takes_only_data
from ccdsl.frontend.elaborate.randoms import (
    bind_arguments,
    declare_random,
    distributions_of,
    is_discrete_by_rule,
    is_multivariate,
)
from ccdsl.frontend.elaborate.scope import Let, Random, Scope, Value, Variable
from ccdsl.frontend.elaborate.values import as_rows, constants, take
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, Index, Rows, Source, Variables
from ccdsl.model.distributions import Distribution, DistributionError
from ccdsl.model.distributions.catalogue import make_distribution
from ccdsl.model.parametric.quantile import quantile_of
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.parametric.roles import MULTIVARIATE_ROLES
from ccdsl.model.parametric.sources import StandardSource

_DATA = Place(parametric_calls.PLACE.name, whole_arrays=True)
_NOT_DATA = ("variable-in-data", "random-outside-chance", "recourse-outside-chance")
_AMBIGUITY_SETS = ("moments", "bounded")


def declare(statement: tree.RandomStatement, scope: Scope, variables: Callable[[], Variables]) -> Random | Let:
    """The symbol of a `random` statement. `variables` gives those declared so far, with their bounds."""
    if not any(isinstance(symbol, Variable | Random | Let) for symbol in scope.mentioned(statement.distribution)):
        return declare_random(statement, scope)
    frame = domains.declaration(statement.domain, scope, _DATA)
    branches = [(written, inner) for _, written, inner in layouts.branches(statement.distribution, frame)]
    distributions = [_of_data(written, inner, statement.name.name) for written, inner in branches]
    if None not in distributions:  # the names stand for data after all, as in `size(x)` or `E(d)`
        return declare_random(statement, scope)
    declaration = _Declaration(statement, scope, variables())
    for (written, inner), fixed in zip(branches, distributions, strict=True):
        if fixed is not None:
            declaration.add_fixed(fixed, frame)
        elif is_multivariate(written):
            declaration.add_multivariate(written, inner)
        else:
            for call in parametric_calls.calls_of(written, replace(inner, place=parametric_calls.PLACE)):
                declaration.add_call(call)
    rows = as_rows(algebra.add(declaration.parts, frame, statement.span))
    scope.reserve(len(rows.row), statement.span)
    return Let(frame.shape, rows, scope.graph.content(rows), True, frozenset([statement.name.name]))


def _of_data(written: tree.Expression, frame: Frame, name: str) -> list[tuple[Ints, Distribution]] | None:
    """The distributions of a branch, or None if an argument is more than data."""
    try:
        return list(distributions_of(written, frame, name))
    except InputError as failure:
        if failure.diagnostics[0].code in _NOT_DATA:
            return None
        raise


@dataclass(eq=False)
class _Declaration:
    """Collects the value of each entry, as a function of the standard random variables that it adds."""

    statement: tree.RandomStatement
    scope: Scope
    variables: Variables
    parts: list[algebra.Part] = field(default_factory=list)

    @cached_property
    def _box(self) -> Box:
        randomness = self.scope.graph.randomness()
        return Box.of(self.variables, randomness).with_derived(randomness)

    def add_fixed(self, distributions: list[tuple[Ints, Distribution]], frame: Frame) -> None:
        for entries, distribution in distributions:
            ids, index = self.scope.graph.randoms.count + np.arange(len(entries)), frame.shape.index.take(entries)
            source = Source(self.statement.name.name, index, ids, distribution, self.statement.span)
            self.parts.append((entries, self._added(source)))

    def add_multivariate(self, written: tree.Expression, frame: Frame) -> None:
        """The arguments that shift or stretch each entry are replaced by 0 and 1, and applied afterwards."""
        assert isinstance(written, tree.Call)
        (signature, given), span = bind_arguments(written), written.span
        inner = replace(frame, place=parametric_calls.PLACE)
        moves: dict[str, Value] = {"position": np.zeros(len(frame)), "scale": np.ones(len(frame))}
        for name, role in MULTIVARIATE_ROLES.get(signature.name, {}).items():
            if name in given:
                slot = parametric_calls.argument(given[name], inner)
                RangeCheck(inner, self.variables, self._box).of_argument(name, role, slot)
                self._refuse_random_moments(signature.name, self.scope.graph.content(as_rows(slot.value)), inner, span)
                moves[role.kind] = as_scale(role, slot, inner)
                given[name] = tree.Number(slot.span, float(role.kind == "scale" and role.power != 0))
        named = tuple(tree.NamedArgument(node.span, tree.Name(node.span, name), node) for name, node in given.items())
        try:
            copies = list(
                distributions_of(replace(written, arguments=(), named=named), frame, self.statement.name.name)
            )
        except InputError as failure:
            fault = failure.diagnostics[0]
            raise takes_only_data(signature.name, fault.span or span) if fault.code in _NOT_DATA else failure from None
        for entries, distribution in copies:
            rows = np.searchsorted(frame.entry, entries)
            location, scale = (take(moves[kind], rows, span) for kind in ("position", "scale"))
            self._add_moved(distribution, location, scale, frame.take(rows), span)

    def add_call(self, call: ParametricCall) -> None:
        RangeCheck(call.frame, self.variables, self._box).of_family(call.family, call.slots)
        contents, name = np.bitwise_or.reduce(call.contents()), call.family.name
        self._refuse_random_moments(name, contents, call.frame, call.span)
        form = location_and_scale(call, self._box)
        if len(rows := np.flatnonzero(form.fits)):
            location, scale = (take(value, rows, call.span) for value in (form.location, form.scale))
            standard = self._made(call.take(rows), form.standard[:, rows])
            self._add_moved(standard, location, scale, call.frame.take(rows), call.span)
        if name in _AMBIGUITY_SETS:
            message = f"the variables may only shift and stretch `{name}` as a whole"
            hint = "write `low` and `high` as the mean plus a number, or as a number times the mean"
            call.frame.refuse(~form.fits, "variable-in-data", message, call.span, hint)
        is_choice = ~form.fits & (name == "discrete") & _has_fixed_shape(call)
        for row in np.flatnonzero(is_choice)[:, None]:
            self._add_choice(call.take(row))
        if len(rows := np.flatnonzero(~form.fits & ~is_choice)):
            self._add_quantiles(call.take(rows))

    def _refuse_random_moments(self, name: str, contents: Ints, frame: Frame, span: Span) -> None:
        message = f"an argument of the ambiguity set `{name}` cannot be random"
        hint = "declare it with data, and add the other random variable in a `let`"
        frame.refuse((contents & RANDOM != 0) & (name in _AMBIGUITY_SETS), "random-outside-chance", message, span, hint)

    def _made(self, call: ParametricCall, numbers: Floats) -> Distribution:
        try:
            return call.family.make(numbers)
        except DistributionError as fault:
            raise call.frame.error(fault.entry or 0, fault.code, fault.message, call.span, fault.hint) from None

    def _standard(self, distribution: Distribution, frame: Frame, span: Span) -> StandardSource:
        ids, name = self.scope.graph.randoms.count + np.arange(distribution.size), self.statement.name.name
        index, written = frame.shape.index.take(frame.entry), " ".join(span.text.split())
        return StandardSource(name, index, ids, distribution, self.statement.span, written, distribution.name)

    def _added(self, source: Source, is_discrete: bool = False) -> Rows:
        """Adds the source, and gives its random variables. One that is constant is a number."""
        low, high = source.distribution.support()
        is_discrete = is_discrete or is_discrete_by_rule(source.distribution, low == high)
        self.scope.graph.add_source(source, is_discrete)
        is_constant, count = (low == high) & (not is_discrete), len(source.ids)
        ids, coefficients = np.where(is_constant, ABSENT, source.ids), np.where(is_constant, low, 1.0)
        return Rows.from_terms(count, np.arange(count), ids, np.full(count, ABSENT), coefficients)

    def _add_moved(self, standard: Distribution, location: Value, scale: Value, frame: Frame, span: Span) -> None:
        source = self._standard(standard, frame, span)
        source = replace(source, location_and_scale=(as_rows(location), as_rows(scale)))
        self.parts += [
            (frame.entry, location),
            (frame.entry, algebra.multiply(self._added(source), scale, frame, span)),
        ]

    def _add_choice(self, call: ParametricCall) -> None:
        """One entry of `discrete`, as the sum of its values, each times the indicator that it is chosen."""
        frame, span, given = call.frame, call.span, call.family.named(call.slots)
        count = len(given["values"])
        numbers = np.array([constants(as_rows(slot.value)) for slot in call.slots])
        self._made(call, numbers)
        weights = {"weights": numbers[count:, 0]} if "probs" in given else {}
        indicators = make_distribution("empirical", {"table": np.eye(count), **weights}, count)
        source = self._standard(indicators, frame, span)
        codes = np.column_stack([source.index.codes[np.zeros(count, int)], np.arange(count)])
        index = Index((*source.index.names, "value"), (*source.index.sets, tuple(range(1, count + 1))), codes)
        chosen = self._added(replace(source, index=index, family="discrete"))
        for place, slot in enumerate(given["values"]):
            self.parts.append((frame.entry, algebra.multiply(chosen.take(np.array([place])), slot.value, frame, span)))

    def _add_quantiles(self, call: ParametricCall) -> None:
        frame, span, family = call.frame, call.span, call.family
        ends = np.array([self._box.ranges_of(as_rows(slot.value)) for slot in call.slots])
        _require_a_member(call, np.clip(1.0, ends[:, 0, :1], ends[:, 1, :1]))
        normal = make_distribution("normal", {"mean": 0.0, "sd": 1.0}, len(frame))
        source = replace(
            self._standard(normal, frame, span), family=family.name, is_quantile=True, least_arguments=ends[:, 0]
        )
        values = [self._added(source, family.is_discrete), *(slot.value for slot in call.slots)]
        operator, columns = quantile_of(family), [algebra.nodes_of(value, frame, span) for value in values]
        nodes = [self.scope.graph.apply(operator.name, *arguments) for arguments in zip(*columns, strict=True)]
        self.parts.append((frame.entry, algebra.from_nodes(nodes, frame, self.statement.name.span)))


def _require_a_member(call: ParametricCall, arguments: Floats) -> None:
    """What no values could mend, such as lists of unequal length, shows on making one member."""
    try:
        call.family.make(arguments)
    except DistributionError as fault:
        if fault.code != "law-value" or fault.argument in dict(call.family.words):
            raise call.frame.error(0, fault.code, fault.message, call.span, fault.hint) from None


def _has_fixed_shape(call: ParametricCall) -> Bools:
    return np.sum(call.contents()[[role.kind == "shape" for role in call.family.roles]], axis=0) == 0
