"""`random` statements: from the distributions as written to sources of random variables."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ccdsl.arrays import Bools, Ints
from ccdsl.frontend.elaborate import distribution_arguments, domains, expressions, layouts, supports
from ccdsl.frontend.elaborate.distribution_arguments import UnevenArguments
from ccdsl.frontend.elaborate.errors import MAX_COMPONENTS, check_size, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.hints import instead_of_distribution
from ccdsl.frontend.elaborate.labels import groups
from ccdsl.frontend.elaborate.marginals import written_marginals
from ccdsl.frontend.elaborate.scope import Random, Scope
from ccdsl.frontend.elaborate.shape import SCALAR
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, Source
from ccdsl.model.distributions import Distribution, DistributionError, ScalarDistribution
from ccdsl.model.distributions.catalogue import signature_of
from ccdsl.model.distributions.heterogeneous import joined
from ccdsl.model.distributions.signature import ArgumentKind, Signature

_ARGUMENT = Place("the argument of a distribution", whole_arrays=True)

WrittenArguments = dict[str, tree.Expression]


def declare_random(statement: tree.RandomStatement, scope: Scope) -> Random:
    frame, graph = domains.declaration(statement.domain, scope, _ARGUMENT), scope.graph
    ids, coefficient = np.full(len(frame), ABSENT), np.ones(len(frame))
    for _, written, inner in layouts.branches(statement.distribution, frame):
        for entries, distribution in distributions_of(written, inner, statement.name.name):
            new_ids = graph.randoms.count + np.arange(len(entries))
            low, high = distribution.support()
            discrete = is_discrete_by_rule(distribution, low == high)
            index = frame.shape.index.take(entries)
            graph.add_source(Source(statement.name.name, index, new_ids, distribution, statement.span), discrete)
            # A discrete constant stays a random variable, so that a strict inequality on it is still refused.
            constant = (low == high) & (not discrete)
            ids[entries], coefficient[entries] = np.where(constant, ABSENT, new_ids), np.where(constant, low, 1.0)
    return Random(frame.shape, ids, coefficient)


def is_discrete_by_rule(distribution: Distribution, constant: Bools) -> bool:
    """Whether a strict inequality on these entries differs from the weak one, by the rules of the language."""
    if distribution.is_discrete:
        return True
    if not distribution.is_fully_known or constant.all():
        return False
    return distribution.take(np.flatnonzero(~constant)).has_atoms


def distributions_of(node: tree.Expression, frame: Frame, name: str) -> Iterator[tuple[Ints, Distribution]]:
    """The distributions of one branch, each with the entries that it covers."""
    joint = is_multivariate(node)
    if not len(frame):
        return
    if joint:
        named = [axis for axis in frame.shape.axes if axis not in frame.shape.unnamed]
        copies = groups(frame.shape.part(frame.entry, named).keys)
    else:
        try:
            yield frame.entry, _distribution(node, frame, joint)
            return
        except UnevenArguments:
            copies = list(np.arange(len(frame))[:, None])
    for rows in copies:
        try:
            yield frame.entry[rows], _within_support(node, frame.take(rows), joint, name)
        except UnevenArguments:
            message = "the entries of a multivariate distribution must share its components and its lists"
            raise error("law-argument", message, node.span) from None


def _within_support(node: tree.Expression, frame: Frame, joint: bool, name: str) -> Distribution:
    distribution, where = _distribution(node, frame, joint), bind_arguments(node)[1].get("where")
    return distribution if where is None else supports.with_support_constraints(distribution, where, name, frame)


def bind_arguments(node: tree.Expression) -> tuple[Signature, WrittenArguments]:
    if not isinstance(node, tree.Call):
        hint = "write one such as `normal(mean = 0, sd = 1)`; a constant c is `normal(mean = c, sd = 0)`"
        raise error(
            "expected-law", f"a distribution is needed here, but {quoted(node.span)} is not one", node.span, hint
        )
    try:
        signature = signature_of(node.function.name)
        return signature, signature.bind(
            node.arguments, [(argument.name.name, argument.value) for argument in node.named]
        )
    except DistributionError as fault:
        span = next((argument.span for argument in node.named if argument.name.name == fault.argument), node.span)
        hint = instead_of_distribution(node.function.name) or fault.hint
        raise error(fault.code, fault.message, span, hint) from None


def is_multivariate(node: tree.Expression) -> bool:
    match node:
        case tree.ListLiteral():
            return any(is_multivariate(item) for item in node.items)
        case tree.ListComprehension():
            return is_multivariate(node.element)
        case tree.Conditional():
            return is_multivariate(node.then) or is_multivariate(node.otherwise)
    signature, given = bind_arguments(node)
    parts = [
        value
        for name, value in given.items()
        if signature.kind(name) in (ArgumentKind.DISTRIBUTION, ArgumentKind.DISTRIBUTIONS)
    ]
    return signature.is_multivariate(given) or any(is_multivariate(part) for part in parts)


def _distribution(node: tree.Expression, frame: Frame, joint: bool) -> Distribution:
    node, frame = distribution_arguments.only_branch(node, frame)
    signature, given = bind_arguments(node)
    values = {name: _argument(signature.kind(name), name, given, frame, joint) for name in given}
    try:
        return signature.make(values, len(frame))
    except DistributionError as fault:
        span = given[fault.argument].span if fault.argument in given else node.span
        where = frame.over_shape(SCALAR).where(0) if joint else ""
        if fault.entry is not None and fault.entry < len(frame):
            where = frame.where(fault.entry)
        raise error(fault.code, fault.message, span, fault.hint, where) from None


def _argument(kind: ArgumentKind, name: str, given: WrittenArguments, frame: Frame, joint: bool) -> object:
    node = given[name]
    match kind:
        case ArgumentKind.NUMBER | ArgumentKind.VECTOR:
            return (
                distribution_arguments.vector(node, frame) if joint else distribution_arguments.per_entry(node, frame)
            )
        case ArgumentKind.CONSTANT | ArgumentKind.CONSTANT_OR_AUTO:
            if isinstance(node, tree.Name) and node.name == "auto" and not frame.scope.declares("auto"):
                if kind is ArgumentKind.CONSTANT_OR_AUTO:
                    return "auto"
                raise error("unsupported", f"`{name} = auto` is not supported", node.span, "give a number")
            return expressions.numbers(node, frame.over_shape(SCALAR))
        case ArgumentKind.LIST:
            return distribution_arguments.lists(node, frame.take(np.arange(1)) if joint else frame)
        case ArgumentKind.MATRIX:
            return distribution_arguments.matrix(node, frame)
        case ArgumentKind.TABLE:
            return distribution_arguments.table(node, given, frame)
        case ArgumentKind.WORD:
            return distribution_arguments.word(node, frame)
        case ArgumentKind.DISTRIBUTION:
            return _distribution(node, frame, joint)
        case ArgumentKind.DISTRIBUTIONS:
            return _components(node, frame, joint)
        case ArgumentKind.MARGINALS:
            return _marginals(node, frame)
    return None


def _components(node: tree.Expression, frame: Frame, joint: bool) -> list[Distribution]:
    node, frame = distribution_arguments.only_branch(node, frame)
    if isinstance(node, tree.ListLiteral):
        check_size(len(node.items), "components", node.span, MAX_COMPONENTS)
        return [_distribution(item, frame, joint) for item in node.items]
    if not isinstance(node, tree.ListComprehension):
        hint = "write `[normal(...), normal(...)]` or `[normal(...) for k in K]`"
        raise error("expected-array", "a list of distributions is needed here", node.span, hint)
    inner, owner = domains.expand(node.domain, frame)
    lengths = np.bincount(owner, minlength=len(frame))
    if np.ptp(lengths):
        raise UnevenArguments
    check_size(lengths[0], "components", node.span, MAX_COMPONENTS)
    parts = (inner.take(np.arange(first, len(inner), lengths[0])) for first in range(lengths[0]))
    return [_distribution(node.element, part.along(frame.open), joint) for part in parts]


def _marginals(node: tree.Expression, frame: Frame) -> ScalarDistribution:
    """The marginals of one copy. A table that stands for them all has a column for each entry."""
    if not frame.shape.unnamed:
        message = "a copula needs an index without a name, along which it joins its marginals"
        hint = "write `random w[I] ~ copula([gamma(shape = k[i], scale = 1) for i in I], corr)`"
        raise error("array-shape", message, node.span, hint)
    if isinstance(node, tree.Call) and "table" in bind_arguments(node)[1]:
        return _known_marginals(node, frame, joint=True)
    parts = []
    for rows, call, inner in written_marginals(node, frame):
        signature, given = bind_arguments(call)
        if signature.is_multivariate(given) and "table" not in given:
            hint = "give each entry's own distribution, such as `normal(mean = ..., sd = ...)`; `corr` joins them"
            raise error(
                "law-value", f"a marginal must be one-dimensional, and `{signature.name}` is not", call.span, hint
            )
        if not (joint := is_multivariate(call)):
            with suppress(UnevenArguments):
                parts.append((rows, _known_marginals(call, inner, joint)))
                continue
        for row in np.arange(len(rows))[:, None]:
            single = inner.take(row).over_shape(SCALAR) if joint else inner.take(row)
            parts.append((rows[row], _known_marginals(call, single, joint)))
    return joined(parts)


def _known_marginals(node: tree.Expression, frame: Frame, joint: bool) -> ScalarDistribution:
    distribution = _distribution(node, frame, joint)
    if not distribution.is_fully_known or (marginals := distribution.marginals()) is None:
        message = f"a marginal must be fully known, and `{distribution.name}` is not"
        hint = (
            "name a family such as `gamma(mean = ..., sd = ...)`, or for a table write `empirical(...)` or `fit(...)`"
        )
        raise frame.error(0, "law-value", message, node.span, hint)
    return marginals
