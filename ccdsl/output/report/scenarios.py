"""The recourse decisions of each scenario, if they are few enough to read."""

from collections.abc import Iterator, Mapping
from typing import Any

from ccdsl.api.result import Result
from ccdsl.output.report.figures import number
from ccdsl.output.report.page import Page

_MOST_ACROSS, _MOST_DOWN = 6, 30


def add_scenarios(page: Page, result: Result) -> None:
    if not (scenarios := result.scenarios):
        return
    columns = [[("probability", one.probability), *_entries(one.random), *_entries(one.recourse)] for one in scenarios]
    names, cells = [name for name, _ in columns[0]], [[_figure(value) for _, value in column] for column in columns]
    labels = [str(place) for place in range(1, len(scenarios) + 1)]
    page.heading("Recourse in each scenario")
    if len(scenarios) <= _MOST_ACROSS and len(names) <= _MOST_DOWN:
        page.table(("scenario", *labels), list(zip(names, *cells, strict=True)), "l" + "r" * len(labels))
    elif len(names) <= _MOST_ACROSS and len(scenarios) <= _MOST_DOWN:
        page.table(names, cells, "r" * len(names))
    else:
        page.line(f"There are {len(scenarios):,} scenarios. `--json` lists the decisions in each.", "dim")


def _figure(value: float | None) -> str:
    return "" if value is None else number(value)


def _entries(values: Mapping[str, Any]) -> Iterator[tuple[str, float | None]]:
    def flat(value: Any, labels: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], float | None]]:
        if isinstance(value, Mapping):
            for label, inner in value.items():
                yield from flat(inner, (*labels, str(label)))
        else:
            yield labels, value

    for name, nested in values.items():
        for labels, value in flat(nested, ()):
            yield f"{name}[{', '.join(labels)}]" if labels else name, value
