"""The lists of codes and limits in docs/ are held to the source."""

import ast
import re
from pathlib import Path

from ccdsl.frontend.data import limits
from ccdsl.frontend.elaborate import errors
from ccdsl.frontend.syntax.parser import MAX_DEPTH
from ccdsl.reformulations.quantiles.mixture import MOST_COMBINATIONS
from ccdsl.reformulations.sampled.scenario_sets import MOST_TERMS

ROOT = Path(__file__).parents[2]
MAKERS = {"Diagnostic", "DistributionError", "error", "clash", "refuse", "about", "warn"}
CODE = re.compile(r"[a-z]+(-[a-z]+)*")


def codes_in(node):
    """A code is the first text given to a maker of diagnostics, or a value named or returned as one."""
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=arguments) if name in MAKERS:
            candidates = [argument for argument in arguments[:2] if isinstance(argument, ast.Constant)][:1]
        case ast.keyword(arg="code", value=value) | ast.Assign(targets=[ast.Name(id="code")], value=value):
            candidates = [value]
        case ast.Assign(targets=[ast.Tuple(elts=[ast.Name(id="code"), *_])], value=ast.Tuple(elts=[value, *_])):
            candidates = [value]
        case ast.FunctionDef(name="why_not_number"):
            candidates = [inner.value.elts[0] for inner in ast.walk(node) if isinstance(inner, ast.Return)]
        case ast.arguments(args=[*_, ast.arg(arg="code")], defaults=[*_, value]):
            candidates = [value]
        case _:
            candidates = []
    return {text.value for text in candidates if isinstance(text, ast.Constant) and CODE.fullmatch(str(text.value))}


def test_every_code_is_listed_once():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "ccdsl").rglob("*.py")]
    used = {code for tree in trees for node in ast.walk(tree) for code in codes_in(node)}
    page = (ROOT / "docs/errors.md").read_text(encoding="utf-8").partition("## Warnings")[2]
    listed = [code for cell in re.findall(r"(?m)^\| (`.*?) \|", page) for code in re.findall("`(.*?)`", cell)]
    assert set(listed) == used
    assert len(listed) == len(used)


def test_the_limits_are_those_of_the_source():
    stated = re.findall(r"(?m)\| ([\d,]+)( MB)? \|$", (ROOT / "docs/limits.md").read_text(encoding="utf-8"))
    assert [int(number.replace(",", "")) * (2**20 if unit else 1) for number, unit in stated] == [
        *(limits.MAX_MODEL_BYTES, limits.MAX_TABLE_BYTES, limits.MAX_UNPACKED_BYTES, limits.MAX_CELLS),
        *(limits.MAX_ROWS, MAX_DEPTH),
        *(errors.MAX_ENTRIES, errors.MAX_CANDIDATES, errors.MAX_STORED, errors.MAX_NODES, errors.MAX_COMPONENTS),
        *(MOST_COMBINATIONS, MOST_TERMS),
    ]
