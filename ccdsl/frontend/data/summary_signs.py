"""The non-arithmetic signs that a line (a row or a column) of a table is a summary."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Floats
from ccdsl.frontend.data.formulas import Aggregate
from ccdsl.frontend.data.labels import pattern_of
from ccdsl.frontend.data.numbers import Uncalculated, is_missing, is_number, loose_numbers, needs_mark
from ccdsl.frontend.data.summary_words import NamedStatistic, mentions_summary, statistic_named, words_in

_SAMPLED_LINES = 30
_NEARBY_LINES = 3  # a subtotal may repeat their labels
_NO_DIGITS = str.maketrans("", "", "0123456789")


@dataclass(frozen=True, eq=False)
class Lines:
    """A table seen as lines of fields, so that the same search serves rows and columns."""

    cells: NDArray[np.object_]  # by line and field
    titles: Sequence[str]  # of the fields
    gaps: Sequence[int]  # the lines that follow an empty one, ascending
    formulas: Mapping[int, Mapping[int, Aggregate]]  # by line and field, with their ends as lines
    mark: str | None  # the decimal mark that is stated, or usual in such a file
    _values: dict[int, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def values(self, place: int) -> Floats:
        """A field's numbers, and NaN for its other cells."""
        if place not in self._values:
            self._values[place] = loose_numbers(self.cells[:, place].tolist(), self.mark)
        return self._values[place]

    def part(self, place: int, start: int, stop: int) -> Floats:
        """A slice of `values`, without converting the whole field if it starts at the top."""
        if place not in self._values and start == 0:
            return loose_numbers(self.cells[start:stop, place].tolist(), self.mark)
        return self.values(place)[start:stop]

    def stands_out(self, line: int) -> bool:
        """Whether a line's last number is longer or far larger than its neighbours, as a sum or a mean is."""
        lines = [*range(max(line - _SAMPLED_LINES, 0), line), line] if line else [*range(1, _SAMPLED_LINES), 0]
        cells = self.cells[lines, self.numeric[-1]].tolist() if self.numeric else []
        sizes = np.abs(loose_numbers(cells, self.mark))
        return len(cells) > 1 and (len(cells[-1]) > max(map(len, cells[:-1])) + 1 or sizes[-1] > 5 * sizes[:-1].max())

    @cached_property
    def numeric(self) -> list[int]:
        """The fields that mostly hold numbers."""

        def is_numeric(cells: NDArray[np.object_]) -> bool:
            filled = [cell for cell in cells if not is_missing(cell)]
            return 2 * sum(isinstance(cell, Uncalculated) or is_number(cell) for cell in filled) > len(filled)

        sample = self.cells[: max(3, _SAMPLED_LINES**2 // max(self.cells.shape[1], _SAMPLED_LINES))]
        return [place for place, cells in enumerate(sample.T) if is_numeric(cells)]

    @cached_property
    def labelling(self) -> list[int]:
        """The fields of text, and those in which `Total` may stand among numbers."""
        numeric, width = set(self.numeric), self.cells.shape[1]
        mixed = {
            place for place in numeric if any(cell[:1].isalpha() for cell in self.cells[-_NEARBY_LINES * 2 :, place])
        }
        if width > 1:
            mixed.add(0)
        if width > 2 and not needs_mark(self.cells[:_SAMPLED_LINES, 1].tolist()):
            mixed.add(1)
        return [place for place in range(width) if place not in numeric or place in mixed]

    @cached_property
    def words(self) -> dict[int, tuple[int, NamedStatistic]]:
        """The lines that name a statistic, each with the field that does."""
        named_lines: dict[int, tuple[int, NamedStatistic]] = {}
        titles = set(words_in(" ".join(self.titles)))
        for place, text in self._texts.items():
            if not mentions_summary(text):
                continue
            forms = self._without_digits(place).split("\0")
            named = {form for form in set(forms) if statistic_named(form, titles)}
            for line, form in enumerate(forms):
                if form in named and line not in named_lines and not isinstance(self.cells[line, place], Uncalculated):
                    around = slice(max(line - _NEARBY_LINES, 0), line + _NEARBY_LINES + 1)
                    nearby = self.cells[around, self.labelling].ravel().tolist()
                    others = " ".join(cell for cell in nearby if cell.translate(_NO_DIGITS) not in named)
                    if name := statistic_named(form, titles.union(words_in(others))):
                        named_lines[line] = place, name
        return named_lines

    @cached_property
    def odd(self) -> dict[int, int]:
        """The lines whose label is blank or breaks a pattern such as w1, w2, w3, each with the field."""
        odd_lines: dict[int, int] = {}
        for place in self._leading:
            pattern, text = self._patterns[place], self._texts[place]
            cells = self.cells[:, place].tolist()
            if place in self.numeric:
                is_mixed = bool(text.strip("\0.,-")) or "" in cells
                lines = [line for line, cell in enumerate(cells) if not _is_value(cell)] if is_mixed else []
            elif "0" in pattern:
                is_mixed = "\0" in text or "" in cells
                lines = [line for line, cell in enumerate(cells) if pattern_of(cell) != pattern] if is_mixed else []
            else:
                lines = [line for line, cell in enumerate(cells) if not cell] if "" in cells else []
            odd_lines = dict.fromkeys(lines, place) | odd_lines
        return odd_lines if 2 * len(odd_lines) <= len(self) + len(self.words) else {}

    def has_digit(self, line: int) -> bool:
        """Whether the label that makes a line odd contains a digit."""
        return any(map(str.isdigit, self.cells[line, self.odd[line]]))

    def is_regular(self, line: int) -> bool:
        """Whether a line's label continues the series of the others."""
        if line in self.odd or not self._leading:
            return False
        place = self._leading[0]
        if place in self.numeric:
            start = min(max(line - 2, 0), len(self) - 3)
            first, second = np.diff(loose_numbers(self.cells[start : start + 3, place].tolist()))
            return bool(first == second != 0)
        return bool(self._patterns[place]) and pattern_of(self.cells[line, place]) == self._patterns[place]

    @cached_property
    def _leading(self) -> list[int]:
        """The fields of labels before the values.

        A column of remarks after them is often blank, which means nothing.
        """
        end = next((place for place in self.numeric if place), 1)
        return [place for place in self.labelling if place < end]

    @cached_property
    def _patterns(self) -> dict[int, str]:
        """The pattern that most labels of a field have, if they are serial numbers, dates or single letters."""
        lines = [line for line in range(min(len(self), _SAMPLED_LINES)) if line not in self.words]
        patterns = dict.fromkeys(self._leading, "")
        for place in self._leading if len(lines) > 1 else ():
            pattern, count = Counter(map(pattern_of, self.cells[lines, place])).most_common(1)[0]
            if count >= 0.6 * len(lines) and re.search("0|^a$", pattern):
                patterns[place] = pattern
        return patterns

    @cached_property
    def _texts(self) -> dict[int, str]:
        """All the labels of a field without their digits, or just one if they are then alike, as in a long series."""
        texts = {}
        for place in self.labelling:
            text = self._without_digits(place)
            first = text[: text.find("\0")]
            texts[place] = first if text + "\0" == (first + "\0") * len(self) else text
        return texts

    def _without_digits(self, place: int) -> str:
        return "\0".join(self.cells[:, place].tolist()).translate(_NO_DIGITS)


def _is_value(cell: str) -> bool:
    return cell[:1].isdigit() or is_number(cell) or isinstance(cell, Uncalculated)
