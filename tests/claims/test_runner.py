"""The benchmark's command."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.benchmarks.generated.catalogue import FAMILIES
from tests.claims.products import instance_of

RUNNER = Path(__file__).parents[1] / "benchmarks" / "generated" / "run.py"


def run(*arguments):
    return subprocess.run([sys.executable, RUNNER, *arguments], capture_output=True, text=True, check=False)


def test_a_seed_gives_the_same_model_in_another_process():
    assert run("--show", "17").stdout.endswith(instance_of(17).text)


@pytest.mark.slow
def test_a_run_judges_the_models_of_one_family():
    done = run("--family", "quantiles", "--first", "1", "--count", "2", "--plain", "--time-limit", "600")
    lines = done.stdout.splitlines()
    assert [line.split()[0] for line in lines[:2]] == [str(len(FAMILIES)), str(2 * len(FAMILIES))]
    assert (lines[-1], done.returncode) == ("passed", 0)
