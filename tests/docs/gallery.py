"""Recomputes the figures of docs/gallery.md, which takes minutes: python -m tests.docs.gallery [MODEL]..."""

import json
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.docs.pages import ROOT, run

PAGE = ROOT / "docs" / "gallery.md"
# A search that rests on samples, or stops at a gap, may end a little elsewhere on another machine.
TOLERANCE = 2e-3
_CASE = re.compile(r"^\| `(\w+)((?: --[^`]*)?)` \|[^|]*\| (-?[\d,.]+) \| (\w+) \|", re.MULTILINE)
_JUDGED = re.compile(r"^\|[^|]*\| `(--set law=[^`]*)` \| ([\d.]+) \([\d.]+\) \|(.*)\|$", re.MULTILINE)
_PLANS = (
    "refinery_individual.ccm --method chebyshev",
    "refinery_individual.ccm --method chernoff",
    "refinery_truncated.ccm --method hoeffding",
    "refinery_truncated.ccm --method bernstein",
)


@dataclass(frozen=True)
class Case:
    model: str
    flags: str
    objective: float
    check: str

    def faults(self):
        result = _json(f"solve {self.model}.ccm {self.flags}")
        verdict = _worst(result)
        if abs(result["objective"] - self.objective) > TOLERANCE * abs(self.objective) or verdict != self.check:
            yield f"{self.model}{self.flags}: {result['objective']} {verdict}, not {self.objective} {self.check}"


def cases():
    matches = _CASE.findall(PAGE.read_text(encoding="utf-8"))
    return [Case(model, flags, float(value.replace(",", "")), check) for model, flags, value, check in matches]


def judged_rows():
    """Peng's table 5: the flags that choose a distribution, the best profit under it, and our cell for each plan."""
    return [
        (flags, float(best), [cell.partition("(")[0].strip() for cell in cells.split("|")])
        for flags, best, cells in _JUDGED.findall(PAGE.read_text(encoding="utf-8"))
    ]


def judged_faults():
    with tempfile.TemporaryDirectory() as folder:
        plans = [Path(folder, f"{number}.json").as_posix() for number in range(len(_PLANS))]
        for arguments, plan in zip(_PLANS, plans, strict=True):
            _json(f"solve {arguments} -o '{plan}'")
        for flags, shown_best, cells in judged_rows():
            best = _json(f"solve refinery_truncated.ccm {flags}")["objective"]
            if abs(best - shown_best) > 0.02:
                yield f"{flags}: the best is {best:.2f}, not {shown_best}"
            for arguments, plan, cell in zip(_PLANS, plans, cells, strict=True):
                judged = _json(f"verify refinery_truncated.ccm '{plan}' {flags}")
                loss = f"{1 - judged['objective'] / best:.1%}" if judged["verdict"] == "met" else judged["verdict"]
                if loss != cell:
                    yield f"{flags}, the plan of {arguments}: {loss}, not {cell}"


def _json(arguments):
    return json.loads(run(f"ccdsl {arguments} --json", ROOT / "models"))


def _worst(result):
    verdicts = {finding["verdict"] for finding in (*result["chance"], *result["statistics"])}
    verdicts.add("met" if result["status"] in ("optimal", "feasible") else "undecided")
    return next(verdict for verdict in ("violated", "undecided", "met") if verdict in verdicts)


def main(models):
    checks = [case.faults() for case in cases() if case.model in models or not models]
    if "refinery_truncated" in models or not models:
        checks.append(judged_faults())
    faults = [fault for check in checks for fault in check]
    print(*faults, f"{len(checks)} checks, {len(faults)} differences", sep="\n")
    return 1 if faults or not checks else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
