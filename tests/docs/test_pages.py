"""The gallery's quick figures, and the complete models on the other pages."""

import re

import pytest

import ccdsl
from tests.docs.figures import first_difference
from tests.docs.gallery import cases, judged_rows
from tests.docs.pages import ROOT, blocks, run

QUICK = {"cattle_feed", "refinery_individual", "workshop"}
MANUAL = sorted((ROOT / "docs").glob("*.md"))
# A block without an objective is a fragment.
MODELS = [
    pytest.param(block.text, id=f"{page.stem}-{number}")
    for page in MANUAL
    for number, block in enumerate(blocks(page))
    if block.language == "ccm" and re.search(r"^(min|max)imize", block.text, re.MULTILINE)
]


def test_the_gallery_has_a_figure_for_every_bundled_model():
    assert {case.model for case in cases()} == {example.name for example in ccdsl.examples()}
    assert [len(cells) for _, _, cells in judged_rows()] == [4] * 5


@pytest.mark.parametrize("case", [case for case in cases() if case.model in QUICK], ids=lambda case: case.model)
def test_the_gallerys_quick_figures_are_current(case):
    assert list(case.faults()) == []


@pytest.mark.parametrize("text", MODELS)
def test_the_manuals_models_are_solved(text, monkeypatch):
    monkeypatch.chdir(ROOT / "models")
    assert ccdsl.solve(text).status in ("optimal", "feasible")


def test_the_readme_shows_its_model_and_what_it_prints():
    readme = blocks(ROOT / "README.md")
    assert readme[0].text == (ROOT / "models" / "workshop.ccm").read_text(encoding="utf-8")
    report = next(block.text for block in readme if block.text.startswith("Optimal"))
    untimed = report.rpartition(",")[0] + "\n...\n"
    assert first_difference(untimed, run("ccdsl solve models/workshop.ccm", ROOT)) is None


def test_a_scenario_problem_that_is_barely_infeasible_is_no_solver_failure():
    result = ccdsl.solve(ROOT / "models" / "portfolio.ccm", "scenario", params={"worst": 0.95})
    assert result.status == "unknown"
    assert "infeasible" in result.message
