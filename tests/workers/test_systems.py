"""What Windows and macOS need, tested by bringing about the same conditions here."""

import errno
import io
import os
import pathlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import ccdsl
from ccdsl.cli import main, output_file
from ccdsl.workers import Workers
from ccdsl.workers.cores import Cores
from ccdsl.workers.processes import detached
from tests.workers.waiting import eventually, has_ended, process_of

ROOT = Path(__file__).parents[2]
WORKSHOP = str(ROOT / "models" / "workshop.ccm")


def in_worker(code):
    with Workers(Cores(1), 0).map(eval, [code]) as batch:
        return next(batch.in_order())


def test_a_worker_has_no_pipe_on_a_standard_handle():
    code = "(lambda os: [os.path.samestat(os.fstat(k), os.stat(os.devnull)) for k in (0, 1)])(__import__('os'))"
    assert in_worker(code) == [True, True]


def test_a_worker_that_holds_the_interpreter_lock_ends_with_its_parent(tmp_path):
    task = f"import os; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); 10 ** 10 ** 10"
    script = f"""
from ccdsl.workers import Workers
from ccdsl.workers.cores import Cores
with Workers(Cores(1), 0).map(exec, [{task!r}]) as batch:
    list(batch.in_order())
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as parent:
        worker = process_of(tmp_path / "pid")
        descendants = [child.pid for child in psutil.Process(parent.pid).children(recursive=True)]
        parent.kill()
    assert worker in descendants
    eventually(lambda: all(map(has_ended, descendants)))


def test_ctrl_c_is_kept_from_workers_by_the_means_of_each_system():
    assert detached("win32")["creationflags"] & 0x200
    assert detached("darwin") == {"start_new_session": True}


@pytest.mark.parametrize(("module", "flags"), [("clarabel", []), ("cvxpy", ["--solver", "scs"])])
def test_a_worker_that_cannot_load_a_solver_says_why(tmp_path, module, flags):
    (tmp_path / f"{module}.py").write_text("raise ImportError('DLL load failed: größe')", encoding="utf-8")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)]), "PYTHONUTF8": "1"}
    command = [sys.executable, "-m", "ccdsl", "solve", WORKSHOP, *flags]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
    assert done.returncode == 3
    assert "ImportError: DLL load failed: größe" in done.stderr


def test_a_level_that_many_atoms_meet_exactly_needs_no_long_double(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    text = "set N = 1..100000\nparam seen[n in N] = n\nrandom d ~ empirical(seen)\nvar x\nminimize x\n"
    for level in (0.9, 0.5, 0.07):
        result = ccdsl.solve(f"{text}chance c: P(d <= x) >= {level}")
        assert (result.status, result.objective) == ("optimal", round(100_000 * level))


def test_a_coarse_clock_does_no_harm(monkeypatch):
    from ccdsl.budget import Budget

    start = Budget.start
    monkeypatch.setattr(Budget, "start", lambda: start(lambda: time.monotonic() // 1))
    text = "random d ~ gamma(shape = 9, scale = 1)\nvar x >= 0\nvar y >= 0, recourse\nminimize x\n"
    assert ccdsl.solve(text + "chance c: P(y >= d and y <= x) >= 0.9").objective == pytest.approx(13, rel=0.03)


@pytest.mark.parametrize(("refusals", "code"), [(2, 0), (99, 2)])
def test_a_file_that_another_program_holds_is_waited_for_and_never_damaged(
    tmp_path, monkeypatch, capsys, refusals, code
):
    target, replace, left = tmp_path / "plan.csv", pathlib.Path.replace, iter(range(refusals))
    target.write_bytes(b"before")

    def held(draft, to):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, to)

    monkeypatch.setattr(pathlib.Path, "replace", held)
    monkeypatch.setattr(output_file, "_RETRY_PAUSES", (0, 0, 0))
    assert main(["solve", WORKSHOP, "-o", str(target)]) == code
    assert (target.read_bytes() == b"before") == ("close it there" in capsys.readouterr().err) == bool(code)
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932"])
def test_a_legacy_console_shows_every_command(tmp_path, monkeypatch, encoding):
    folder = tmp_path / "Мои модели (2)"
    folder.mkdir()
    (folder / "é.csv").write_bytes("город,mean\r\nЩи,5\r\n北京,7\r\n".encode("utf-8-sig"))
    model = folder / "план.ccm"
    text = """set S = read("é.csv", column = "город")\r\nparam m[S] = read("é.csv", column = "mean")\r
        random d[s in S] ~ normal(mean = m[s], sd = 1)\r\nvar x[S]\r\nminimize sum(x[s] for s in S)\r
        chance c[s in S]: P(d[s] <= x[s]) >= 0.9\r\n"""
    model.write_bytes(text.encode())
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    for command in (["solve"], ["explain"], ["sweep", "level=0.8,0.9,0.95", "--jobs", "1"]):
        assert main([command[0], str(model), *command[1:]]) == 0
    assert "14.5631" in console.buffer.getvalue().decode(encoding)


@pytest.mark.slow
def test_no_file_is_read_or_written_in_the_default_encoding(tmp_path):
    script = f"""
from ccdsl.cli import main
assert main(["examples", "transport"]) == 0
for name in ("plan.json", "plan.csv", "plan.xlsx"):
    assert main(["solve", "transport.ccm", "-o", name]) == 0
    assert main(["verify", "transport.ccm", name]) == 0
assert main(["export", {WORKSHOP!r}, "-o", "plan.cip"]) == 0
"""
    command = [sys.executable, "-X", "warn_default_encoding", "-W", "always::EncodingWarning", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    assert not [line for line in done.stderr.splitlines() if "EncodingWarning" in line and str(ROOT / "ccdsl") in line]


def test_a_reader_that_has_gone_is_no_error_on_windows(tmp_path, monkeypatch):
    class Closed(io.TextIOWrapper):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    with Closed((tmp_path / "out").open("wb"), "ascii") as closed:
        monkeypatch.setattr(sys, "stdout", closed)
        assert main(["examples"]) == 0
