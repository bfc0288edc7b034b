"""The lessons, followed from top to bottom in an empty folder."""

import re

import pytest

from tests.docs.figures import first_difference, unsupported_figures, wrong_sums
from tests.docs.pages import COURSE, FENCE, LESSONS, ROOT, blocks, follow
from tests.docs.synthetic import TABLES

each_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)


@each_lesson
@pytest.mark.slow
def test_the_commands_print_and_draw_what_the_lesson_shows(lesson, tmp_path):
    exchanges = follow(lesson, tmp_path)
    assert exchanges
    for exchange in exchanges:
        difference = first_difference(exchange.shown, exchange.printed)
        assert difference is None, f"$ {exchange.command}\n{exchange.printed}"
    shown = set(re.findall(r"\]\(pictures/([^)]+)\)", lesson.read_text(encoding="utf-8")))
    assert shown
    assert shown == {path.name for path in tmp_path.glob("*.png")}


@each_lesson
def test_the_prose_quotes_the_output_and_its_sums_come_out(lesson):
    prose = FENCE.sub("", lesson.read_text(encoding="utf-8")).replace("Python 3.11", "")
    assert wrong_sums(prose) == []
    assert unsupported_figures(prose, "\n".join(block.text for block in blocks(lesson))) == []


def test_each_lesson_opens_with_a_model_that_is_also_a_file():
    first = [next(block for block in blocks(lesson) if block.language == "ccm") for lesson in LESSONS]
    files = {path.name: path.read_text(encoding="utf-8") for path in COURSE.glob("*.ccm")}
    assert files
    assert {block.title: block.text for block in first} == files


@pytest.mark.parametrize("path", TABLES)
def test_the_synthetic_tables_are_what_their_script_makes(path):
    assert (ROOT / path).read_text(encoding="utf-8") == TABLES[path]()


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("Optimal\ncost = 1,503.19  95.00%  9.9s\nend", True),
        ("...\ncost = 1,503.2\n...", True),
        ("...\ncost = 1,504\n...", False),
        ("...\n95.10%\n...", False),
        ("Feasible\n...", False),
        ("cost = 1,503.19\n...", False),
        ("Optimal", False),
        ("...\nend\n...\nOptimal\n...", False),
    ],
)
def test_stale_output_is_noticed(shown, agrees):
    assert (first_difference(shown, "Optimal\ncost = 1,503.193 95.00% 0.1s\nend\n") is None) == agrees


def test_stale_prose_is_noticed():
    assert wrong_sums("`sqrt(2) = 1.41` and `2^3 = 9`") == ["2^3 = 9"]
    assert unsupported_figures("It earns 499.7, not 499.9 or 648.", "profit = 499.745") == ["499.9", "648"]
