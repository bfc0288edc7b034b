"""Detects totals, averages and other summaries among the lines (rows or columns) of a table.

No single sign is proof: 3 may be the sum of 1 and 2 by chance, and a product may be called Total Care. So each sign
adds points, on the same scale as the bits of evidence from an arithmetic match.
"""

import heapq
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.data.statistic_match import STATISTICS, WEAK_MATCH_BITS, match_evidence
from ccdsl.frontend.data.summary_signs import Lines
from ccdsl.frontend.data.summary_words import NamedStatistic, Wording

_CERTAIN_POINTS, _POSSIBLE_POINTS = 8, 5  # a line is left out from the first, and may be warned of from the second
_WORDING_POINTS = {Wording.PLAIN: 7, Wording.NAME: 4, Wording.PHRASE: 2, Wording.BRAND: 0}
_SIGN_POINTS = 4  # a gap above, a label that breaks the series, or other summaries nearby
_WEAK_SIGN_POINTS = 3  # a summary word below observations, or an inexact total far above its rows
_AMID_DATA_PENALTY = 3  # summaries usually stand at the foot
_FORMULA_POINTS = _CERTAIN_POINTS + _AMID_DATA_PENALTY  # decisive wherever the line stands
_MISMATCH_PENALTY = 6  # for each field that does not match, unless the line is plainly named a summary

_FOOTER_LINES = 12
_COMPARED_FIELDS = 12
_LONGEST_GROUP = 2000  # the most lines above a subtotal that only its arithmetic reveals
_MOST_FAILED_COMPARISONS = 20  # beyond the successes, for lines with the same signs; then they are not compared


@dataclass(frozen=True)
class SummaryLine:
    """A row or a column that is, or may be, a summary of others."""

    line: int
    place: int  # the field that names it
    is_certain: bool
    is_named: bool
    reason: str  # completes "this row ..."


@dataclass
class _Evidence:
    """The signs that one line is a summary."""

    line: int
    name: NamedStatistic | None
    is_odd: bool  # its label is blank, or breaks the series
    is_apart: bool  # a gap sets it apart
    follows: bool  # directly after a summary
    statistic: str = ""  # that its numbers match
    bits: float = 0
    formula: int = 0  # points
    is_above: bool = False  # it stands above the lines that it summarises
    dominates: bool = False  # it is named a sum, and is at least twice the largest of its rows

    @property
    def is_computed(self) -> bool:
        return bool(self.statistic or self.formula == _FORMULA_POINTS)


def summaries(lines: Lines, of_observations: bool) -> list[SummaryLine]:
    """The lines that are summaries, or may be. Labels of observations are seldom names, so there a word counts more."""
    if len(lines) < 3 or len(lines) - len(lines.words) < 2:
        return []
    with np.errstate(all="ignore"):
        search = _SummarySearch(lines, of_observations, frozenset())
        lines_found = search.run()
        # A line that was wrongly taken for a subtotal has spoilt the sums after it, so search again.
        certain = {summary.line for summary in lines_found if summary.is_certain}
        if mistaken := set(np.flatnonzero(~search.is_data).tolist()) - certain:
            again = _SummarySearch(lines, of_observations, mistaken).run()
            lines_found = [
                *(summary for summary in lines_found if summary.line in mistaken),
                *(summary for summary in again if summary.line not in mistaken),
            ]
    return sorted(lines_found, key=lambda summary: summary.line)


class _SummarySearch:
    """One pass down the lines that show any sign of being a summary. The lines in `data` are known not to be."""

    def __init__(self, lines: Lines, of_observations: bool, data: Set[int]) -> None:
        self.lines, self.of_observations, self.data = lines, of_observations, data
        self.gaps = set(lines.gaps)
        self.named = sorted(lines.words)
        self.is_data = np.ones(len(lines), bool)
        self.starts = [0]  # of the groups that summaries have closed
        self.outer_start = 0  # after the last run of several summaries, as subtotals of two levels make
        self.footer = max(len(lines) - _FOOTER_LINES, 2)

    def run(self) -> list[SummaryLine]:
        lines, candidates, failures = self.lines, list[_Evidence](), Counter[object]()
        sums = set(self._running_sums(0))
        pending = sorted({0, *lines.words, *lines.odd, *lines.formulas, *self.gaps, *sums} | self._last_lines())
        previous = -1
        while pending:
            if (line := heapq.heappop(pending)) == previous or line in self.data:
                continue
            previous, follows = line, bool(line and not self.is_data[line - 1] and not candidates[-1].is_above)
            name = lines.words[line][1] if line in lines.words else None
            # Where gaps are common, one says nothing about a line without a summary word.
            is_apart = line in self.gaps and bool(name or line >= self.footer or len(self.gaps) < _FOOTER_LINES)
            is_apart = is_apart or (follows and candidates[-1].is_apart)
            evidence = _Evidence(line, name, line in lines.odd, is_apart, follows and line not in self.gaps)
            signs = name, evidence.is_odd, is_apart, line in lines.formulas
            is_bare = not (any(signs) or follows or line in sums) and len(lines) > _LONGEST_GROUP
            if (
                lines.stands_out(line)
                if is_bare
                else failures[signs] < _MOST_FAILED_COMPARISONS or line >= self.footer or line in sums
            ):
                self._compare(evidence)
            elif not name:
                continue
            candidates.append(evidence)
            is_likely = evidence.is_computed and (name or (evidence.bits >= 6 and not lines.is_regular(line)))
            is_summary = is_likely or self._points(evidence, False) >= _CERTAIN_POINTS
            failures[signs] = max(failures[signs] + (-1 if is_summary else 1), 0)
            if is_summary:
                self._close_group(line)
                for later in self._running_sums(line + 1):
                    sums.add(later)
                    heapq.heappush(pending, later)
        return list(self._verdicts(candidates))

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
        return (start + np.flatnonzero(equal)[:_MOST_FAILED_COMPARISONS]).tolist()

    def _group_start(self, line: int) -> int:
        return self.starts[-2] if self.starts[-1] == line and len(self.starts) > 1 else self.starts[-1]

    def _gap_above(self, line: int) -> int:
        place = bisect_right(self.lines.gaps, line - 1)
        return self.lines.gaps[place - 1] if place else 0

    def _groups(self, evidence: _Evidence) -> Iterator[Ints]:
        """The groups of lines that a line may summarise, the nearest first."""
        line, count = evidence.line, len(self.lines)
        for start in sorted({self._group_start(line), self._gap_above(line), self.outer_start, 0}, reverse=True):
            yield start + np.flatnonzero(self.is_data[start:line])
        if evidence.name or not line:
            later = (
                boundaries[at]
                for boundaries in (self.named, self.lines.gaps)
                if (at := bisect_right(boundaries, line + 1)) < len(boundaries)
            )
            for end in sorted({min(later, default=count), count}):
                yield np.setdiff1d(np.arange(line + 1, end), self.named, assume_unique=True)

    def _compare(self, evidence: _Evidence) -> None:
        """Record in the evidence what the line's numbers and formulas show."""
        lines, line, name = self.lines, evidence.line, evidence.name
        formulas = lines.formulas.get(line, {})
        for formula in formulas.values():
            start = max(self._group_start(line), self._gap_above(line))
            evidence.is_above = formula.first > line
            is_whole = formula.first == line + 1 if evidence.is_above else formula.first <= start
            evidence.formula = max(evidence.formula, _FORMULA_POINTS if is_whole and formula.is_plain else _SIGN_POINTS)
        if name:
            statistics = [name.statistic]
        elif evidence.is_odd or evidence.is_apart or evidence.follows:
            statistics = list(STATISTICS)
        else:
            statistics = ["sum", "mean"] if line >= self.footer else ["sum"]
        penalty = 0 if name and name.wording is Wording.PLAIN else _MISMATCH_PENALTY / (2 if name else 1)
        fields = [place for place in reversed(lines.numeric) if lines.cells[line, place].strip()][:_COMPARED_FIELDS]
        if formulas and not name and any(place and place not in formulas for place in fields):
            evidence.formula = _SIGN_POINTS  # typed numbers beside the formula suggest data
        for group in self._groups(evidence):
            if len(group) >= (1 if name else 2):
                for statistic in statistics:
                    bits = self._bits(evidence, group, fields, statistic, penalty)
                    if bits > evidence.bits:
                        evidence.statistic, evidence.bits = statistic, bits
                        evidence.is_above = bool(group[0] > line)
            if evidence.bits >= _POSSIBLE_POINTS or (name and evidence.statistic and len(group) > 1):
                break

    def _bits(self, evidence: _Evidence, group: Ints, fields: list[int], statistic: str, penalty: float) -> float:
        """The evidence, over all fields, that the line is this statistic of the group."""
        total, is_named = 0.0, evidence.name is not None
        for place in fields:
            values = self.lines.values(place)
            value, others = float(values[evidence.line]), values[group]
            if np.isnan(value) or not len(others := others[~np.isnan(others)]) or not (value or others.any()):
                continue
            bits = match_evidence(value, others, statistic, is_named)
            if is_named and statistic == "sum" and len(others) > 2 and abs(value) >= 2 * np.abs(others).max():
                evidence.dominates = True
            if not bits and not is_named and not total:
                return 0  # spares reading the other fields of a long table
            total += bits or -penalty
        return total - 2 if penalty and len(group) == 2 and total > 2 + WEAK_MATCH_BITS else total

    def _points(self, evidence: _Evidence, among_summaries: bool) -> float:
        """The line's score: its arithmetic evidence plus the points for every other sign."""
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
            is_confirmed = evidence.is_computed or evidence.dominates or name.statistic == "other"
            if is_confirmed or name.wording is Wording.PLAIN:
                points += _WORDING_POINTS[name.wording]
                points += _WEAK_SIGN_POINTS * (evidence.dominates and not evidence.statistic)
            else:
                points += name.wording is Wording.NAME and self.of_observations
            if self.of_observations and is_footer and (is_confirmed or name.wording in (Wording.PLAIN, Wording.NAME)):
                points += _WEAK_SIGN_POINTS
        if name or is_footer or evidence.statistic == "sum":
            points += _SIGN_POINTS * evidence.is_apart
            points += _SIGN_POINTS * (among_summaries or (evidence.follows and bool(name or is_footer)))
        # B1 after A1 to A8 may start another series.
        if evidence.is_odd and (name or evidence.bits >= _POSSIBLE_POINTS or not self.lines.has_digit(line)):
            points += _SIGN_POINTS if self.of_observations else _WEAK_SIGN_POINTS
        if not is_footer:
            points -= _AMID_DATA_PENALTY
        if self.lines.is_regular(line) and not (name and name.wording is Wording.PLAIN and evidence.is_computed):
            return min(evidence.bits + evidence.formula, _POSSIBLE_POINTS) if is_last or name or evidence.formula else 0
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

    def _verdicts(self, candidates: list[_Evidence]) -> Iterator[SummaryLine]:
        lines = self.lines
        labels = {line: lines.cells[line, place] for line, (place, _) in lines.words.items()}
        uses = Counter(labels.values())
        matches = Counter(labels[evidence.line] for evidence in candidates if evidence.name and evidence.is_computed)
        computed = sum(evidence.is_computed and not self.is_data[evidence.line] for evidence in candidates)
        for evidence in candidates:
            label = labels.get(evidence.line, "")
            points = self._points(evidence, computed > 1 and evidence.is_computed and not self.is_data[evidence.line])
            is_plain = evidence.name is not None and evidence.name.wording is Wording.PLAIN
            # A label that recurs, and mostly without the arithmetic, is a category such as the grade "Average".
            if (
                evidence.name
                and uses[label] >= max(2, 2 * matches[label])
                and not (evidence.is_odd or evidence.dominates)
            ):
                if evidence.name.statistic != "sum" or not is_plain:
                    continue
                points = min(points, _POSSIBLE_POINTS)
            is_marked = points >= _SIGN_POINTS and (evidence.is_apart or evidence.follows or evidence.is_odd)
            if (
                points >= _POSSIBLE_POINTS
                or is_plain
                or is_marked
                or (evidence.name and (evidence.statistic or evidence.dominates))
            ):
                fields = lines.labelling or lines.numeric or [0]
                place = lines.words[evidence.line][0] if evidence.name else lines.odd.get(evidence.line, fields[0])
                yield SummaryLine(
                    evidence.line, place, points >= _CERTAIN_POINTS, evidence.name is not None, _reason(evidence)
                )


def _reason(evidence: _Evidence) -> str:
    if evidence.formula:
        return "has a formula that summarises others"
    if evidence.statistic:
        long = {"sd": "standard deviation", "min": "minimum", "max": "maximum"}
        return f"equals the {long.get(evidence.statistic, evidence.statistic)} of others"
    return "is named like a summary" if evidence.name else "stands apart from the others, like a summary"
