"""What marks a line of a table as a possible summary, before any arithmetic. A line is a row, or else a column."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Floats
from ccdsl.data.formulas import Aggregate
from ccdsl.data.labels import pattern_of
from ccdsl.data.numbers import Uncalculated, is_missing, is_number, loose_numbers
from ccdsl.data.summary_words import Called, called, mentions_summary, words_in

_SAMPLED = 30
_NEARBY = 3  # lines whose labels a subtotal may repeat
_NO_DIGITS = str.maketrans("", "", "0123456789")


@dataclass(frozen=True, eq=False)
class Lines:
    cells: NDArray[np.object_]  # by line and field
    titles: Sequence[str]  # of the fields
    gaps: Sequence[int]  # the lines that follow an empty one, ascending
    formulas: Mapping[int, Mapping[int, Aggregate]]  # by line and field, with their ends as lines
    _values: dict[int, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def values(self, place: int) -> Floats:
        """A field's numbers, and NaN for its other cells."""
        if place not in self._values:
            self._values[place] = loose_numbers(self.cells[:, place].tolist())
        return self._values[place]

    @cached_property
    def numeric(self) -> list[int]:
        def is_numeric(cells: NDArray[np.object_]) -> bool:
            filled = [cell for cell in cells if not is_missing(cell)]
            return 2 * sum(isinstance(cell, Uncalculated) or is_number(cell) for cell in filled) > len(filled)

        sample = self.cells[: max(4, _SAMPLED**2 // max(self.cells.shape[1], _SAMPLED))]
        return [place for place, cells in enumerate(sample.T) if is_numeric(cells)]

    @cached_property
    def labelling(self) -> list[int]:
        """The fields of text, and those at the start, where `Total` may stand below week numbers."""
        numeric, width = set(self.numeric), self.cells.shape[1]
        return [place for place in range(width) if place not in numeric or place < min(2, width - 1)]

    @cached_property
    def words(self) -> dict[int, tuple[int, Called]]:
        """The lines that name a statistic, each with the field that does."""
        found: dict[int, tuple[int, Called]] = {}
        titles = set(words_in(" ".join(self.titles)))
        for place, forms in self._forms.items():
            if not mentions_summary("\n".join(forms)):
                continue
            named = {form for form in forms if called(form, titles)}
            for line, form in enumerate(self._without_digits(place).split("\0")):
                if form in named and line not in found and not isinstance(self.cells[line, place], Uncalculated):
                    nearby = self.cells[max(line - _NEARBY, 0) : line + _NEARBY + 1, self.labelling].ravel().tolist()
                    others = " ".join(cell for cell in nearby if cell.translate(_NO_DIGITS) not in named)
                    if name := called(form, titles.union(words_in(others))):
                        found[line] = place, name
        return found

    @cached_property
    def odd(self) -> dict[int, int]:
        """The lines whose label is blank or breaks a pattern such as w1, w2, w3, each with the field."""
        found: dict[int, int] = {}
        for place in self._leading:
            pattern, forms = self._patterns[place], self._forms[place]
            is_serial = "0" in pattern
            if len(forms) > 1 or (place in self.numeric and "" in self.cells[:, place].tolist()):
                for line, cell in enumerate(self.cells[:, place].tolist() if is_serial or "" in forms else ()):
                    if place in self.numeric:
                        is_odd = not cell[:1].isdigit() and not is_number(cell) and not isinstance(cell, Uncalculated)
                    else:
                        is_odd = not cell or (is_serial and pattern_of(cell) != pattern)
                    if is_odd:
                        found.setdefault(line, place)
        return found if 2 * len(found) <= len(self) + len(self.words) else {}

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
        """The labels before the values. A column of remarks after them is often blank."""
        end = next((place for place in self.numeric if place), 1)
        return [place for place in self.labelling if place < end]

    @cached_property
    def _patterns(self) -> dict[int, str]:
        """The pattern that most labels of a field have, if they are serial numbers, dates or single letters."""
        lines = [line for line in range(min(len(self), _SAMPLED)) if line not in self.words]
        found = dict.fromkeys(self._leading, "")
        for place in self._leading if len(lines) > 1 else ():
            pattern, count = Counter(map(pattern_of, self.cells[lines, place])).most_common(1)[0]
            if count >= 0.6 * len(lines) and re.search("0|^a$", pattern):
                found[place] = pattern
        return found

    @cached_property
    def _forms(self) -> dict[int, set[str]]:
        """The labels without their digits, of which a long table has few."""
        found = {}
        for place in self.labelling:
            text = self._without_digits(place)
            first = text.partition("\0")[0]
            if place in self.numeric and not text.strip("\0.,-"):
                found[place] = {""}
            else:
                found[place] = {first} if text + "\0" == (first + "\0") * len(self) else set(text.split("\0"))
        return found

    def _without_digits(self, place: int) -> str:
        return "\0".join(self.cells[:, place].tolist()).translate(_NO_DIGITS)
