"""Each file in snapshots/ holds mistakes beside their messages. UPDATE_SNAPSHOTS=1 writes the messages anew."""

import os
import re
from pathlib import Path

import pytest

from ccdsl.api.arguments import load_model
from ccdsl.diagnostics import InputError

PRELUDE = """set I = {a, b} param c[I] = [1, 2] random d ~ normal(mean = 5, sd = 1) var y[I] >= 0 var x >= 0
constraint uses_all: sum(c[i] * y[i] for i in I) + x >= E(d)
"""
CASE, MESSAGES = "=" * 40 + "\n", "-" * 40 + "\n"


def messages(source):
    try:
        diagnostics = load_model(PRELUDE + source, {}).warnings
    except InputError as error:
        diagnostics = error.diagnostics
    assert diagnostics, f"nothing is said about {source}"
    return "\n\n".join(map(str, diagnostics)) + "\n"


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("snapshots").glob("*.txt")), ids=lambda path: path.stem
)
def test_messages_are_as_recorded(path):
    recorded = path.read_text(encoding="utf-8")
    sources = [case.partition(MESSAGES)[0] for case in re.split(f"(?m)^{CASE}", recorded)[1:]]
    current = "".join(CASE + source + MESSAGES + messages(source) for source in sources)
    if os.environ.get("UPDATE_SNAPSHOTS"):
        path.write_text(current, encoding="utf-8")
    assert sources
    assert current == recorded
