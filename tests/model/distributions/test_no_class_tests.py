"""Code outside the package asks a distribution for its properties, so that a new one needs no change there."""

import ast
from pathlib import Path

import pytest

import ccdsl
from ccdsl.model import distributions
from ccdsl.model.distributions import Distribution

PACKAGE, DISTRIBUTIONS = Path(ccdsl.__file__).parent, Path(distributions.__file__).parent


def subclass_names(base):
    return {name for subclass in base.__subclasses__() for name in {subclass.__name__} | subclass_names(subclass)}


def classes_tested(node):
    match node:
        case ast.Call(ast.Name("isinstance" | "issubclass"), [_, classes]) | ast.MatchClass(classes):
            return {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(classes)}
    return set()


def lines_with_class_tests(text):
    forbidden = subclass_names(Distribution)
    return [node.lineno for node in ast.walk(ast.parse(text)) if classes_tested(node) & forbidden]


@pytest.mark.parametrize(
    "text", ["isinstance(d, int | Gamma)", "isinstance(d, (m.Bernoulli,))", "match d:\n case Wasserstein(): pass"]
)
def test_each_way_to_test_a_class_is_seen(text):
    assert lines_with_class_tests(text)


def test_no_other_file_tests_the_class_of_a_distribution():
    sites = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in sorted(PACKAGE.rglob("*.py"))
        if DISTRIBUTIONS not in path.parents
        for line in lines_with_class_tests(path.read_text(encoding="utf-8"))
    ]
    assert not sites, "\n".join(sites)
