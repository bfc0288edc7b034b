"""A comparison or a sweep as a table of plain values, with one row for each solve."""

from typing import Any

from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, ProblemSize, Sweep
from ccdsl.output.report.digest import tightest_chance, verdict_of, weakest_guarantee
from ccdsl.output.report.spreadsheets import Table, csv_file, xlsx_file


def study_records(study: Comparison | Sweep) -> list[dict[str, Any]]:
    """A record for each solve, all with the same keys. An unknown value is None."""
    if isinstance(study, Sweep):
        frontier = study.frontier
        return [
            {"value": value, **_result_cells(result)}
            | ({"mean": frontier.means[row], "risk": frontier.risks[row]} if frontier else {})
            | {"seconds": result and result.seconds, **_remarks(result, reason)}
            for row, (value, result, reason) in enumerate(zip(study.values, study.results, study.reasons, strict=True))
        ]
    return [
        {"method": row.method, "applies": row.applies, **_result_cells(row.result), "loss": row.loss}
        | {name: getattr(row.size, name, None) for name in ProblemSize._fields}
        | {"seconds": row.seconds, **_remarks(row.result, row.reason)}
        for row in study.rows
    ]


def study_csv(study: Comparison | Sweep) -> bytes:
    return csv_file(_table(study))


def study_xlsx(study: Comparison | Sweep) -> bytes:
    return xlsx_file({type(study).__name__: _table(study)})


def _table(study: Comparison | Sweep) -> Table:
    records = study_records(study)
    return [list(records[0]), *(list(record.values()) for record in records)]


def _result_cells(result: Result | None) -> dict[str, Any]:
    chance = tightest_chance(result) if result else None
    return {
        **{name: getattr(result, name, None) for name in ("status", "objective", "bound", "bound_confidence")},
        **{name: getattr(chance, name, None) for name in ("required", "probability")},
        "verdict": verdict_of(result) if result and (chance or result.statistics) else None,
        "guarantee": weakest_guarantee(result) if result and chance else None,
    }


def _remarks(result: Result | None, reason: str) -> dict[str, Any]:
    return {"note": result.message if result else reason, "stopped": result.stopped if result else None}
