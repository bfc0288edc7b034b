"""Totals, averages and the like among the lines of a table.

No one sign is proof: 3 is the sum of 1 and 2 by chance, and a toothpaste is called Total Care. So each sign adds
points, on the scale of the bits of surprise in an arithmetic match.
"""

import heapq
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.data.coincidence import STATISTICS, TIE, surprise
from ccdsl.frontend.data.summary_signs import Lines
from ccdsl.frontend.data.summary_words import Called, Wording

_CERTAIN, _DOUBTFUL = 8, 5
_WORDING = {Wording.PLAIN: 7, Wording.NAME: 4, Wording.PHRASE: 2, Wording.BRAND: 0}
_SIGN = 4  # a gap above, a label out of series, or the company of other summaries
_HINT = 3  # a word at the foot of observations, or an inexact total that still towers over its rows
_AMID_DATA = 3
_FORMULA = _CERTAIN + _AMID_DATA
_MISMATCH = 6  # for each other number in the line, unless it is plainly called a summary

_FOOTER = 12  # lines
_COMPARED = 12  # fields
_LONGEST_GROUP = 2000  # lines above a subtotal that has nothing but its arithmetic
_PATIENCE = 20  # by how many the lines of data may outnumber the summaries with the same signs


@dataclass(frozen=True)
class Summary:
    line: int
    place: int  # the field that names it
    is_certain: bool
    is_named: bool
    reason: str  # completes "this row ..."


@dataclass
class _Evidence:
    line: int
    name: Called | None
    is_odd: bool
    is_apart: bool
    follows: bool  # directly after a summary
    statistic: str = ""  # that its numbers match
    bits: float = 0
    formula: int = 0  # points
    is_above: bool = False  # of what it sums up
    towers: bool = False

    @property
    def is_computed(self) -> bool:
        return bool(self.statistic or self.formula == _FORMULA)


def summaries(lines: Lines, of_observations: bool) -> list[Summary]:
    """The lines that are summaries, or may be. An observation's label is less often a name than an item's."""
    if len(lines) < 3 or len(lines) - len(lines.words) < 2:
        return []
    with np.errstate(all="ignore"):
        search = _Search(lines, of_observations, frozenset())
        found = search.run()
        # A line that was taken for a subtotal, and is none, has spoilt the sums after it.
        if mistaken := set(np.flatnonzero(~search.is_data).tolist()) - {each.line for each in found if each.is_certain}:
            again = _Search(lines, of_observations, mistaken).run()
            found = [*(each for each in found if each.line in mistaken), *(e for e in again if e.line not in mistaken)]
    return sorted(found, key=lambda each: each.line)


class _Search:
    """One walk down the lines that show any sign."""

    def __init__(self, lines: Lines, of_observations: bool, data: Set[int]) -> None:
        self.lines, self.of_observations, self.data = lines, of_observations, data
        self.gaps = set(lines.gaps)
        self.named = sorted(lines.words)
        self.is_data = np.ones(len(lines), bool)
        self.starts = [0]  # of the groups that summaries have closed
        self.outer_start = 0  # after the last run of several summaries, as subtotals of two levels make
        self.footer = max(len(lines) - _FOOTER, 2)

    def run(self) -> list[Summary]:
        lines, found, failures = self.lines, list[_Evidence](), Counter[object]()
        sums = set(self._running_sums(0))
        pending = sorted({0, *lines.words, *lines.odd, *lines.formulas, *self.gaps, *sums} | self._last_lines())
        previous = -1
        while pending:
            if (line := heapq.heappop(pending)) == previous or line in self.data:
                continue
            previous, follows = line, bool(line and not self.is_data[line - 1] and not found[-1].is_above)
            name = lines.words[line][1] if line in lines.words else None
            # Among many gaps, one says nothing of a line without a word.
            is_apart = line in self.gaps and bool(name or line >= self.footer or len(self.gaps) < _FOOTER)
            is_apart = is_apart or (follows and found[-1].is_apart)
            evidence = _Evidence(line, name, line in lines.odd, is_apart, follows and line not in self.gaps)
            signs = name, evidence.is_odd, is_apart, line in lines.formulas
            is_bare = not (any(signs) or follows or line in sums) and len(lines) > _LONGEST_GROUP
            if (
                lines.stands_out(line)
                if is_bare
                else failures[signs] < _PATIENCE or line >= self.footer or line in sums
            ):
                self._compare(evidence)
            elif not name:
                continue
            found.append(evidence)
            is_likely = evidence.is_computed and (name or (evidence.bits >= 6 and not lines.is_regular(line)))
            is_summary = is_likely or self._points(evidence, False) >= _CERTAIN
            failures[signs] = max(failures[signs] + (-1 if is_summary else 1), 0)
            if is_summary:
                self._close_group(line)
                for later in self._running_sums(line + 1):
                    sums.add(later)
                    heapq.heappush(pending, later)
        return list(self._verdicts(found))

    def _last_lines(self) -> set[int]:
        return set(range(self.footer, len(self.lines)))

    def _close_group(self, line: int) -> None:
        self.is_data[line] = False
        if self.starts[-1] == line:
            self.starts[-1] = line + 1
        else:
            if len(self.starts) > 1 and self.starts[-1] > 1 and not self.is_data[self.starts[-1] - 2]:
                self.outer_start = self.starts[-1]
            self.starts.append(line + 1)

    def _running_sums(self, start: int) -> list[int]:
        """The lines that equal the sum of those from `start`, in one field."""
        if not self.lines.numeric:
            return []
        sizes = np.nan_to_num(np.abs(self.lines.part(self.lines.numeric[-1], start, start + _LONGEST_GROUP)))
        equal = (sizes > 0) & (np.abs(np.cumsum(sizes) - 2 * sizes) <= 1e-9 * sizes)
        return (start + np.flatnonzero(equal)[:_PATIENCE]).tolist()

    def _group_start(self, line: int) -> int:
        return self.starts[-2] if self.starts[-1] == line and len(self.starts) > 1 else self.starts[-1]

    def _gap_above(self, line: int) -> int:
        place = bisect_right(self.lines.gaps, line - 1)
        return self.lines.gaps[place - 1] if place else 0

    def _groups(self, evidence: _Evidence) -> Iterator[Ints]:
        """The sets of lines that a line may sum up, the nearest first."""
        line, count = evidence.line, len(self.lines)
        for start in sorted({self._group_start(line), self._gap_above(line), self.outer_start, 0}, reverse=True):
            yield start + np.flatnonzero(self.is_data[start:line])
        if evidence.name or not line:
            later = (
                each[at] for each in (self.named, self.lines.gaps) if (at := bisect_right(each, line + 1)) < len(each)
            )
            for end in sorted({min(later, default=count), count}):
                yield np.setdiff1d(np.arange(line + 1, end), self.named, assume_unique=True)

    def _compare(self, evidence: _Evidence) -> None:
        """Fills in what the numbers and the formulas of a line show."""
        lines, line, name = self.lines, evidence.line, evidence.name
        formulas = lines.formulas.get(line, {})
        for each in formulas.values():
            start = max(self._group_start(line), self._gap_above(line))
            evidence.is_above = each.first > line
            is_whole = each.first == line + 1 if evidence.is_above else each.first <= start
            evidence.formula = max(evidence.formula, _FORMULA if is_whole and each.is_plain else _SIGN)
        if name:
            statistics = [name.statistic]
        elif evidence.is_odd or evidence.is_apart or evidence.follows:
            statistics = list(STATISTICS)
        else:
            statistics = ["sum", "mean"] if line >= self.footer else ["sum"]
        penalty = 0 if name and name.wording is Wording.PLAIN else _MISMATCH / (2 if name else 1)
        fields = [place for place in reversed(lines.numeric) if lines.cells[line, place].strip()][:_COMPARED]
        if formulas and not name and any(place and place not in formulas for place in fields):
            evidence.formula = _SIGN  # typed numbers beside it, as a bundle has
        for group in self._groups(evidence):
            if len(group) >= (1 if name else 2):
                for statistic in statistics:
                    bits = self._bits(evidence, group, fields, statistic, penalty)
                    if bits > evidence.bits:
                        evidence.statistic, evidence.bits = statistic, bits
                        evidence.is_above = bool(group[0] > line)
            if evidence.bits >= _DOUBTFUL or (name and evidence.statistic and len(group) > 1):
                break

    def _bits(self, evidence: _Evidence, group: Ints, fields: list[int], statistic: str, penalty: float) -> float:
        total, is_named = 0.0, evidence.name is not None
        for place in fields:
            values = self.lines.values(place)
            value, others = float(values[evidence.line]), values[group]
            if np.isnan(value) or not len(others := others[~np.isnan(others)]) or not (value or others.any()):
                continue
            bits = surprise(value, others, statistic, is_named)
            if is_named and statistic == "sum" and len(others) > 2 and abs(value) >= 2 * np.abs(others).max():
                evidence.towers = True
            if not bits and not is_named and not total:
                return 0  # spares reading the other fields of a long table
            total += bits or -penalty
        return total - 2 if penalty and len(group) == 2 and total > 2 + TIE else total

    def _points(self, evidence: _Evidence, has_company: bool) -> float:
        name, line = evidence.name, evidence.line
        is_last = line >= self.footer and all(
            later in self.lines.words
            or later in self.lines.odd
            or later in self.lines.formulas
            or not self.is_data[later]
            for later in range(line + 1, len(self.lines))
        )
        is_footer = is_last or (line >= self.footer and self._is_short_last_block(line))
        points = evidence.bits + evidence.formula
        if name:
            is_borne_out = evidence.is_computed or evidence.towers or name.statistic == "other"
            if is_borne_out or name.wording is Wording.PLAIN:
                points += _WORDING[name.wording] + _HINT * (evidence.towers and not evidence.statistic)
            else:
                points += name.wording is Wording.NAME and self.of_observations
            if self.of_observations and is_footer and (is_borne_out or name.wording in (Wording.PLAIN, Wording.NAME)):
                points += _HINT
        if name or is_footer or evidence.statistic == "sum":
            points += _SIGN * evidence.is_apart + _SIGN * (
                has_company or (evidence.follows and bool(name or is_footer))
            )
        # B1 after A1 to A8 may start another series.
        if evidence.is_odd and (name or evidence.bits >= _DOUBTFUL or not self.lines.has_digit(line)):
            points += _SIGN if self.of_observations else _HINT
        if not is_footer:
            points -= _AMID_DATA
        if self.lines.is_regular(line) and not (name and name.wording is Wording.PLAIN and evidence.is_computed):
            return min(evidence.bits + evidence.formula, _DOUBTFUL) if is_last or name or evidence.formula else 0
        return points

    def _is_short_last_block(self, line: int) -> bool:
        """Whether the line is among a few that the only gap sets apart from the rest."""
        gaps = self.lines.gaps
        return (
            len(gaps) == 1
            and gaps[0] <= line
            and len(self.lines) - gaps[0] < gaps[0]
            and not self.is_data[gaps[0] :].all()
        )

    def _verdicts(self, found: list[_Evidence]) -> Iterator[Summary]:
        lines = self.lines
        labels = {line: lines.cells[line, place] for line, (place, _) in lines.words.items()}
        uses = Counter(labels.values())
        matches = Counter(labels[each.line] for each in found if each.name and each.is_computed)
        computed = sum(each.is_computed and not self.is_data[each.line] for each in found)
        for each in found:
            label = labels.get(each.line, "")
            points = self._points(each, computed > 1 and each.is_computed and not self.is_data[each.line])
            is_plain = each.name is not None and each.name.wording is Wording.PLAIN
            # A label that recurs, and mostly without the arithmetic, is a category such as the grade "Average".
            if each.name and uses[label] >= max(2, 2 * matches[label]) and not (each.is_odd or each.towers):
                if each.name.statistic != "sum" or not is_plain:
                    continue
                points = min(points, _DOUBTFUL)
            is_marked = points >= _SIGN and (each.is_apart or each.follows or each.is_odd)
            if points >= _DOUBTFUL or is_plain or is_marked or (each.name and (each.statistic or each.towers)):
                fields = lines.labelling or lines.numeric or [0]
                place = lines.words[each.line][0] if each.name else lines.odd.get(each.line, fields[0])
                yield Summary(each.line, place, points >= _CERTAIN, each.name is not None, _reason(each))


def _reason(evidence: _Evidence) -> str:
    if evidence.formula:
        return "has a formula that sums up others"
    if evidence.statistic:
        long = {"sd": "standard deviation", "min": "minimum", "max": "maximum"}
        return f"equals the {long.get(evidence.statistic, evidence.statistic)} of others"
    return "is named like a summary" if evidence.name else "stands apart from the others, like a summary"
