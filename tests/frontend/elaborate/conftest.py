import io
import re
import zipfile

import openpyxl
import pytest

from ccdsl.diagnostics import InputError, SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse
from ccdsl.model import ABSENT


@pytest.fixture
def build(tmp_path):
    """The model of a text, with any files that it reads."""

    def run(text, params=None, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        return elaborate(parse(SourceText("test.ccm", text)), tmp_path, params or {})

    return run


@pytest.fixture
def faults(build):
    def run(*arguments, **files):
        with pytest.raises(InputError) as caught:
            build(*arguments, **files)
        return caught.value.diagnostics

    return run


@pytest.fixture
def terms():
    """Each row as a mapping from `random*variable` to its coefficient; the constant is under "1"."""

    def run(model, rows):
        by_row = [{} for _ in range(len(rows))]
        for row, random, variable, value in zip(rows.row, rows.random, rows.variable, rows.coefficient, strict=True):
            names = [model.randomness.name(random)] if random != ABSENT else []
            names += [model.variables.name(variable)] if variable != ABSENT else []
            by_row[row]["*".join(names) or "1"] = value
        return by_row

    return run


@pytest.fixture
def sheet(tmp_path):
    """Saves rows as the workbook that `t.xlsx` names. A pair is a formula and its saved value."""

    def save(rows, merged=(), cached=True, prepare=lambda sheet: None):
        book = openpyxl.Workbook()
        saved = {}
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                cell = book.active.cell(number, column, value[0] if isinstance(value, tuple) else value)
                if isinstance(value, tuple) and cached:
                    saved[cell.coordinate] = value[1]
        for area in merged:
            book.active.merge_cells(area)
        prepare(book.active)
        book.save(content := io.BytesIO())
        with zipfile.ZipFile(content) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for name in old.namelist():
                text = old.read(name).decode()
                for place, value in saved.items():
                    text = re.sub(f'(<c r="{place}"[^>]*><f>[^<]*</f>)<v ?(/>|></v>)', rf"\1<v>{value}</v>", text)
                new.writestr(name, text)

    return save


@pytest.fixture
def told():
    """The text of a model's warnings about its tables."""
    return lambda model: "\n".join(
        warning.message for warning in model.warnings if not warning.code.startswith("unused")
    )


@pytest.fixture
def items(build, told):
    """A set and a param from one table, as a mapping, with the warnings."""

    def run(content=None, key="item", value="cost", more=""):
        file = '"t.xlsx"' if content is None else '"t.csv"'
        text = f'set S = read({file}, column = "{key}"{more}) var x[S] >= read({file}, column = "{value}"{more})'
        model = build(text, t=content or "")
        labels = model.variables.statements[0].index.sets[0]
        return dict(zip(labels, model.variables.lower.tolist(), strict=True)), told(model)

    return run


@pytest.fixture
def observations(build, told):
    """One column of observations, with the warnings."""

    def run(content=None, more=', column = "demand"'):
        model = build(f'random d ~ samples("t.{"xlsx" if content is None else "csv"}"{more})', t=content or "")
        return model.randomness.sources[0].distribution.table[:, 0].tolist(), told(model)

    return run
