"""`read(...)` as a set: the labels of one column, the tuples of several, or a set for each entry of a declaration."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import chain

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError
from ccdsl.frontend.data import Table, folded, label_of
from ccdsl.frontend.data.numbers import is_missing, is_number
from ccdsl.frontend.elaborate import columns, reading, sources
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.matching import first_rows
from ccdsl.frontend.elaborate.members import Members
from ccdsl.frontend.syntax import tree
from ccdsl.model import Label

_SEPARATORS = (re.compile(r"[,;|]"), re.compile(r"[,;|\s]+"))  # of several labels in one cell


def read_set(node: tree.Call, frame: Frame) -> Members:
    """The members in the named columns, each once, in the order of their first rows."""
    table, chosen, named = _table(node, frame)
    # The numbers of an arc's ends may equal the sums of those above by chance.
    summaries = [
        summary
        for summary in sources.summaries(table, named, of_observations=False)
        if len(chosen) == 1 or summary.is_named or not all(map(is_number, table.cells[summary.line, chosen]))
    ]
    table = sources.without_summaries(table, summaries, frame)
    written, rows = zip(*map(table.distinct_labels, chosen), strict=True)
    known = [_declared_codes(column, frame) if len(chosen) > 1 else None for column in written]
    if any(codes is None for codes in known):
        _warn_of_similar(table, chosen, list(written), frame)
    codes = np.column_stack(
        [
            (frame.scope.labels.codes(column) if declared is None else declared)[at]
            for column, declared, at in zip(written, known, rows, strict=True)
        ]
    )
    return Members.shared(codes[first_rows(codes)], len(frame), tuple(table.header[column] for column in chosen))


def read_indexed_set(node: tree.Call, frame: Frame) -> Members:
    """For each entry, the members in the rows that have its labels. A cell may be blank, or list several labels."""
    table, chosen, named = _table(node, frame)
    wanted = frame.shape.part(frame.entry, frame.open)
    plain = reading.without_certain_summaries(table, named)
    keys = columns.key_columns(plain, wanted, chosen[0], [], taken=chosen)
    if max(keys) >= len(table.header) or set(keys) & set(chosen):
        message = f"{table.name} needs {counted(len(keys), 'column')} for the labels of `{wanted.written}`"
        raise error("table-shape", message, node.span, "put them first, before the members")
    table = reading.without_summaries(table, keys, wanted, named, frame)
    row_keys = wanted.key(reading.label_positions(table, keys, wanted), table.row_count)
    if len(chosen) == 1:
        cells = table.cells[:, chosen[0]].tolist()
        listed = {cell: _listed_labels(cell, frame) for cell in dict.fromkeys(cells)}
        row_keys = np.repeat(row_keys, [len(listed[cell]) for cell in cells])
        labels = [[label for cell in cells for label in listed[cell]]]
    else:
        labels = [table.labels(column) for column in chosen]
    known = [(column, _declared_codes(column, frame)) for column in labels]
    codes = np.column_stack([frame.scope.labels.codes(column) if held is None else held for column, held in known])
    rows = np.column_stack([row_keys, codes])
    by_key = Members.shared(rows[first_rows(rows)], len(frame)).having([0], wanted.keys[:, None], node.span)
    return replace(by_key.columns(list(range(1, len(chosen) + 1))), titles=tuple(table.header[at] for at in chosen))


def _table(node: tree.Call, frame: Frame) -> tuple[Table, list[int], sources.Named]:
    """The table that a call names, the columns that hold the members, and the call's named arguments."""
    named = reading.arguments(node, "columns")
    written = _titles(node, named, frame)
    titles = [sources.text(title, frame) for title in written]

    def distinct(tables: list[Table]) -> list[Table]:
        """Those with all the titles; just the first, if they list the same members."""
        if len(tables) == 1:
            return tables
        tables = [table for table in tables if all(map(table.has_column, titles))]
        kept = [reading.without_certain_summaries(table, named) for table in tables]
        contents = {frozenset(map(tuple, table.cells[:, list(map(table.column, titles))])) for table in kept}
        return tables[:1] if len(contents) == 1 else tables

    table = sources.load(node.arguments[0], named, titles, frame, distinct)
    chosen = [table.column(title, place.span) for title, place in zip(titles, written, strict=True)]
    if len(set(chosen)) < len(chosen):
        raise error("bad-call", "a column is named twice", named["columns"].span, "name each column once")
    return table, chosen, named


def _titles(node: tree.Call, named: sources.Named, frame: Frame) -> tuple[tree.Expression, ...]:
    if len(named.keys() & {"column", "columns"}) != 1 or "default" in named:
        raise _no_column(node, named, frame)
    written = named.get("column") or named["columns"]
    if not isinstance(written, tree.ListLiteral | tree.Tuple):
        return (written,)
    if "column" in named or not written.items:
        hint = f"write `columns = [{written.span.text[1:-1] or '...'}]`"
        raise error("bad-call", "`column` takes one title, and `columns` a list of one or more", written.span, hint)
    return written.items


def _no_column(node: tree.Call, named: sources.Named, frame: Frame) -> InputError:
    plain = {name: value for name, value in named.items() if name != "column"}
    header = sources.load(node.arguments[0], plain, (), frame, lambda tables: tables[:1]).header
    hint = f'write `read({node.arguments[0].span.text}, column = "{header[0]}")`'
    if len(header) > 1:
        hint += f', or for pairs `columns = ["{header[0]}", "{header[1]}"]`'
    return error(
        "bad-call", "a set is read from one named column or a list of them, and has no default", node.span, hint
    )


def _listed_labels(cell: str, frame: Frame) -> list[Label]:
    """The labels in a cell: none, one, or several known ones with separators between them."""
    known = frame.scope.labels
    if isinstance(whole := label_of(cell), int) or whole in known:
        return [whole]
    if is_missing(cell) or whole.lower() in ("-", "\u2013", "\u2014", "none"):
        return []
    if re.fullmatch(r"[0-9]+\.0", whole):  # pandas writes a column of integers so, if it has blanks
        return [int(whole[:-2])]
    for separator in _SEPARATORS:
        parts = [label_of(part) for part in separator.split(whole) if part.strip()]
        if all(isinstance(part, int) or part in known for part in parts):
            return parts
    return [label_of(part) for part in _SEPARATORS[0].split(whole) if part.strip()]


def _declared_codes(column: list[Label], frame: Frame) -> Ints | None:
    """The codes of a column's labels in a declared set that holds them all, if need be in another letter case.

    Without that, an arc from `A` would silently be at no node `a`.
    """
    declared = [symbol for symbol in frame.scope.symbols.values() if isinstance(symbol, LabelSet)]
    codes = frame.scope.labels.known_codes(column)
    if any((candidate.find(codes) != MISSING).all() for candidate in declared):
        return codes
    for candidate in declared:
        if all(candidate.match(label) != MISSING for label in column):
            return candidate.codes[candidate.match_all(column)]
    return None


def _warn_of_similar(table: Table, chosen: list[int], labels: list[list[Label]], frame: Frame) -> None:
    spellings: dict[str, Label] = {}
    distinct = dict.fromkeys(chain(*labels))
    if all(isinstance(label, int) for label in distinct):
        return
    for label in distinct:
        if (first := spellings.setdefault(folded(label), label)) != label:
            column, held = next(pair for pair in zip(chosen, labels, strict=True) if label in pair[1])
            row = int((table.distinct_labels(column)[1] == held.index(label)).argmax())
            cause, hint = f"`{label}` and `{first}` become two labels", "if they are one, spell them alike"
            frame.scope.note(table.about("similar-labels", cause, row, column, hint))
            return
