import json
import math
import os
import subprocess
import sys
from dataclasses import replace

import pytest

import ccdsl
from ccdsl.api.arguments import load_model, settings_from
from ccdsl.bounds import statistical as statistical_bound
from ccdsl.solving.solve import solve_model
from ccdsl.verify import sampling
from ccdsl.workers import HERE, Failure, Workers, open_workers
from ccdsl.workers.cores import Cores
from ccdsl.workers.packing import packed, unpacked
from tests.workers.waiting import endless, eventually, has_ended, process_of

EAGER = Workers(Cores(2), short=-1.0)
SKEWED = """
set I = 1..3
random a[i in I] ~ gamma(shape = 1 + i, scale = 1)
var x[I] >= 1, <= 10
maximize sum(i * x[i] for i in I)
chance c: P(sum(a[i] * x[i] for i in I) <= 30 and a[1] * x[3] + a[3] * x[2] <= 20) >= 0.9
"""


def values(workers, function, items, **options):
    with workers.map(function, items, **options) as batch:
        return list(batch.in_order())


def test_values_come_in_order_though_the_first_task_ends_last(tmp_path):
    flag = str(tmp_path / "flag")
    first = f"[__import__('time').sleep(0.01) for _ in iter(lambda: __import__('os').path.exists({flag!r}), True)] * 0"
    assert values(EAGER, eval, [first, "1", f"open({flag!r}, 'w').close()"], seconds=60) == [[], 1, None]


def test_an_error_a_crash_and_a_hang_each_cost_one_task():
    tasks = ["1 / 0", "__import__('os').abort()", "print('noise')", "2 + 2"]
    (hang,) = values(EAGER, eval, ["__import__('time').sleep(1e6)"], seconds=0.2)
    error, crash, *others = values(EAGER, eval, tasks)
    assert "ZeroDivisionError" in error.reason
    assert "died" in crash.reason
    assert "time limit" in hang.reason
    assert others == [None, 4]


def test_leaving_the_block_stops_the_tasks_and_what_finished_is_kept(tmp_path):
    tasks = [endless(tmp_path / "a"), "pass", endless(tmp_path / "b"), endless(tmp_path / "never")]
    with EAGER.map(exec, tasks) as batch:
        running = [process_of(tmp_path / name) for name in "ab"]
        replies = list(batch.in_order(has_time=lambda: False))
    assert [isinstance(value, Failure) for value in replies] == [True, False, True, True]
    eventually(lambda: all(map(has_ended, running)))
    assert not (tmp_path / "never").exists()


def test_short_work_stays_in_one_process_by_default():
    workers = Workers(Cores(2), short=600, alone_for=600)
    assert len(set(values(workers, eval, ["__import__('os').getpid()"] * 4))) == 1
    with open_workers(1, None) as one, open_workers(None, None) as default:
        assert not one.would_speed_up(1e9)
        assert not default.would_speed_up(1)


def test_a_deep_expression_travels():
    chain = "\n".join(f"let e{k} = exp(-e{k - 1})" for k in range(1, 1200))
    model = load_model(f"var x >= 0, <= 1\nlet e0 = x\n{chain}\nminimize e1199", None)
    point = model.variables.upper
    assert unpacked(packed(model)).objective.value.evaluate(point) == model.objective.value.evaluate(point)


def test_checks_and_the_statistical_bound_do_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr(sampling, "_BLOCK_NUMBERS", 2**19)
    sent, spread = [], Workers.map

    def recorded(workers, function, items, **options):
        sent.append(function.func)
        return spread(workers, function, items, **options)

    monkeypatch.setattr(Workers, "map", recorded)
    model, settings = load_model(SKEWED, None), settings_from("scenario", seed=3, time_limit=600)
    failures = []  # a failed block would be drawn again here, and hide the fault
    monkeypatch.setattr(Failure, "__setstate__", lambda _, state: failures.append(state), raising=False)
    here = solve_model(model, replace(settings, workers=HERE))
    assert not sent
    monkeypatch.setattr(statistical_bound, "_bound_here", None)  # so none can be solved here
    apart = solve_model(model, replace(settings, workers=EAGER))
    assert not failures
    assert set(sent) == {sampling._count_block, statistical_bound._bound_in_worker}
    assert here.bound_confidence == 0.99
    assert (apart.bound, apart.chances[0].finding) == (here.bound, here.chances[0].finding)


@pytest.mark.parametrize("workers", [HERE, EAGER])
def test_every_block_of_a_check_has_samples_of_its_own(monkeypatch, workers):
    import numpy as np

    from ccdsl import verify

    monkeypatch.setattr(sampling, "_BLOCK_NUMBERS", 1)
    text = "random u ~ uniform(0, 1)\nrandom v ~ uniform(0, 1)\nvar x\nchance c: P(max(u, v) * u <= x) >= 0.1"
    model, draws = load_model(text, None), 16 * 2**15
    truth = 1 - (1 / 4 + math.log(2) / 4)  # u <= 1/2, and v <= 1 / (4 u)
    errors = [
        verify.estimate(model, model.chances[0], np.array([0.25]), rng, 0.99, draws, workers=workers)[0].failure - truth
        for rng in map(np.random.default_rng, range(8))
    ]
    # Blocks that repeated one stream would make the error four times as large.
    assert 0 < np.sqrt(np.mean(np.square(errors))) < 2 * math.sqrt(truth * (1 - truth) / draws)


def test_a_script_needs_no_main_guard(tmp_path):
    model = "random a ~ normal(mean = 0, sd = 1)\nvar x\nminimize x\nchance c: P(a <= x) >= 0.9"
    script = tmp_path / "script.py"
    script.write_text(f"import ccdsl\nprint(ccdsl.sweep({model!r}, 'level', [0.5, 0.975], jobs=2).to_json())")
    environment = {**os.environ, "PYTHONPATH": os.path.dirname(ccdsl.__path__[0])}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True, env=environment)
    assert [row["result"]["objective"] for row in json.loads(done.stdout)["rows"]] == pytest.approx(
        [0, 1.959964], abs=1e-5
    )
