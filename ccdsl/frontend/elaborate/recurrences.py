"""Works out a `param` or some `let`s whose entries use one another.

Which entries an entry needs may depend on their values, so that is found by trying: entries are evaluated together,
and those that meet one without a value wait for it. A `let` that is linear in the recurrence has a quicker way. It is
evaluated once, with a variable in the place of each entry, and those variables are then substituted away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import expressions, resolution
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import NotLinear
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.substitution import RecourseDefinitions, Substitution, check_stored
from ccdsl.frontend.elaborate.unfinished import EntryProgress, NotReady, Unfinished
from ccdsl.frontend.elaborate.values import as_numbers, as_rows, constants, is_text, simplest
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows

_MOST_SHOWN = 8  # entries of a cycle
_START_HINT = "a recurrence needs an entry to start from, as in `if t == 1 then start else ...`"


@dataclass(frozen=True, eq=False)
class RecurrentName:
    """One declaration of a recurrence, with a frame of all its entries."""

    statement: tree.ParamStatement | tree.LetStatement
    frame: Frame
    hidden: frozenset[str]  # the names in it that are declared only further down, and so mean something else here

    def evaluate(self, frame: Frame) -> Value:
        with frame.scope.hiding(self.hidden):
            return expressions.evaluate(self.statement.value, frame)


def values_of(members: Sequence[RecurrentName]) -> list[Value]:
    """The value of every entry of each member."""
    scope = members[0].frame.scope
    starts = np.cumsum([0, *(len(member.frame) for member in members)])
    progress = EntryProgress(int(starts[-1]))
    for member, start in zip(members, starts.tolist(), strict=False):
        scope.symbols[member.statement.name.name] = Unfinished(member.frame.shape, start, progress)
    if members[0].frame.place.permits and (values := _by_substitution(members, starts, progress)) is not None:
        return values
    try:
        _in_rounds(members, starts, progress)
    except InputError as failure:
        fault, names = failure.diagnostics[0], tuple(f"`{member.statement.name.name}[" for member in members)
        if fault.code == "label-out-of-set" and fault.message.startswith(names):
            raise InputError(replace(fault, hint=f"{fault.hint}; {_START_HINT}")) from None
        raise
    return [
        resolution.finished_value(progress, start + member.frame.entry, member.frame, member.statement.value.span)
        for member, start in zip(members, starts, strict=False)
    ]


def _by_substitution(members: Sequence[RecurrentName], starts: Ints, progress: EntryProgress) -> list[Value] | None:
    """None if the recurrence is not linear, or has a fault, which evaluating it in rounds then reports."""
    graph = members[0].frame.scope.graph
    with graph.placeholders(int(starts[-1])) as first:
        progress.first_placeholder = first
        parts = []
        try:
            for member, start in zip(members, starts, strict=False):
                frame, span = member.frame, member.statement.value.span
                value = member.evaluate(frame)
                rows = as_rows(value if isinstance(value, Rows) else as_numbers(value, frame, span))
                parts.append(RecourseDefinitions(first + start + frame.entry, rows, frame, span))
        except (NotLinear, InputError):
            return None
        finally:
            progress.first_placeholder = None
        substitution = Substitution(graph, graph.variables.count, opens_nodes=False)
        return [simplest(substitution.closed_forms(part.ids)) for part in parts] if substitution.define(parts) else None


def _in_rounds(members: Sequence[RecurrentName], starts: Ints, progress: EntryProgress) -> None:
    schedule = progress.schedule
    places: dict[int, list[tuple[Ints, Span]]] = {}  # for each member: entries that waited, and at which reference
    batches: list[Ints] = [np.arange(starts[-1])] if starts[-1] else []
    while batches:
        batch, ready = batches.pop(), []
        owner = np.searchsorted(starts, batch, side="right") - 1
        for at in dict.fromkeys(owner.tolist()):
            member, entries = members[at], batch[owner == at]
            while len(entries):
                frame = member.frame.take(entries - starts[at])
                try:
                    _record(member.evaluate(frame), entries, progress, frame, member.statement.value.span)
                except NotReady as delay:
                    if (waiters := _waiters(delay, frame)) is None:
                        batches += np.array_split(entries, 2)
                        break
                    schedule.wait(starts[at] + waiters, delay.needed)
                    places.setdefault(at, []).append((np.unique(starts[at] + waiters), delay.span))
                    entries = schedule.ready(entries)
                else:
                    ready.append(schedule.finish(entries))
                    break
        if any(map(len, ready)):
            batches.append(np.sort(np.concatenate(ready)))
    if not schedule.finished.all():
        raise _circular(schedule.cycle(), members, starts, places)


def _waiters(delay: NotReady, frame: Frame) -> Ints | None:
    """The entry of the declaration that is held up by each needed one. None if that cannot be told."""
    shape = frame.shape
    if delay.shape is shape:
        return delay.entry
    if len(frame) == 1:
        return np.repeat(frame.entry, len(delay.needed))
    # The elements of a slice have a shape of their own, and only the named indexes tell whose they are.
    if not all(name in delay.bound for name in shape.names):
        return None
    codes = np.column_stack([delay.bound[str(name)] for name in dict.fromkeys(shape.names)])
    positions = [labels.find(column) for labels, column in zip(shape.sets, codes.T, strict=True)]
    return shape.find(shape.key(positions, len(delay.needed)))


def _record(value: Value, entries: Ints, progress: EntryProgress, frame: Frame, span: Span) -> None:
    if isinstance(value, Rows):
        progress.rows.put(entries, value)
        check_stored(progress.rows, frame, span)
        progress.is_data[entries], progress.numbers[entries] = frame.scope.graph.content(value) == 0, constants(value)
        return
    text = is_text(value)
    progress.is_data[entries], progress.is_text[entries], progress.numbers[entries] = True, text, value
    progress.labels[entries[text]] = value[text]


def _circular(
    cycle: list[int], members: Sequence[RecurrentName], starts: Ints, places: dict[int, list[tuple[Ints, Span]]]
) -> InputError:
    def owner(entry: int) -> int:
        return int(np.searchsorted(starts, entry, side="right")) - 1

    def name(entry: int) -> str:
        member = members[owner(entry)]
        return f"`{member.frame.shape.index.subscripted(member.statement.name.name, entry - starts[owner(entry)])}`"

    first = min(cycle)
    cycle = cycle[cycle.index(first) :] + cycle[: cycle.index(first)]
    message = f"{name(first)} is defined by itself"
    if len(cycle) > 1:
        steps = [name(entry) for entry in cycle[1:_MOST_SHOWN]]
        if len(cycle) > _MOST_SHOWN:
            steps[-2:] = [f"{len(cycle) - _MOST_SHOWN + 1:,} more in turn, the last of which needs {name(cycle[-1])}"]
        message += f": it needs {', which needs '.join([*steps, name(first)])}"
    member = members[owner(first)]
    hint = _START_HINT
    if not member.frame.shape.sets:
        hint = "a name has one value throughout the model; give the new value another name"
    if member.frame.place.permits:
        hint += "; equations that hold together belong in a `constraint`, on variables that are `recourse` if random"
    span = next(span for entries, span in reversed(places[owner(first)]) if first in entries)
    return error("circular-definition", message, span, hint, member.frame.where(first - starts[owner(first)]))
