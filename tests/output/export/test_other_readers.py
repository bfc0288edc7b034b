"""Exported files, read by programs that share no code with HiGHS or SCIP. A reader that is missing is skipped."""

import re
import shutil
import subprocess

import pytest

import ccdsl
from tests.output.export.test_export import CONE, MIXED, MIXED_BEST, Z


def by_gurobi(path):
    model = pytest.importorskip("gurobipy").read(str(path))
    model.optimize()
    return model.ObjVal


def by_cplex(path):
    model = pytest.importorskip("cplex").Cplex(str(path))
    model.solve()
    return model.solution.get_objective_value()


def by_xpress(path):
    model = pytest.importorskip("xpress").problem()
    model.readProb(str(path))
    model.optimize()
    return model.attributes.objval


def output_of(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is missing")
    return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def by_cbc(path):
    return float(re.search(r"Objective value: +(\S+)", output_of("cbc", path, "solve"))[1])


def by_glpk(path):
    output_of("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-o", path.with_suffix(".out"))
    return float(re.search(r"Objective: .* = (\S+)", path.with_suffix(".out").read_text(encoding="ascii"))[1])


def written(folder, text, suffix):
    path = folder / f"problem.{suffix}"
    path.write_text(ccdsl.formulate(text).to_text(suffix), encoding="ascii")
    return path


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("reader", [by_gurobi, by_cplex, by_xpress, by_cbc, by_glpk])
def test_a_constant_in_the_objective_comes_back(tmp_path, reader, suffix):
    least = MIXED.replace("maximize gain: 1000 - sum", "minimize loss: -(1000 - sum").replace(
        "2 * open\n", "2 * open)\n"
    )
    assert reader(written(tmp_path, least, suffix)) == pytest.approx(-MIXED_BEST)


@pytest.mark.parametrize("reader", [by_gurobi, by_cplex, by_xpress, by_cbc, by_glpk])
def test_a_maximum_comes_back_from_an_lp_file(tmp_path, reader):
    assert reader(written(tmp_path, MIXED, "lp")) == pytest.approx(MIXED_BEST)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("reader", [by_gurobi, by_cplex, by_xpress])
def test_a_cone_comes_back(tmp_path, reader, suffix):
    objective = reader(written(tmp_path, CONE.format(sd=0.1, unit=1), suffix))
    assert objective == pytest.approx(5 + 1 / (1 + Z * 0.1 / 2**0.5), rel=1e-5)
