import logging
import socket
import sys

import pytest

import ccdsl
from ccdsl.workers import cluster as clustering
from ccdsl.workers import open_workers
from tests.workers.local_cluster import running_cluster
from tests.workers.waiting import endless, eventually, has_ended, process_of

MODEL = """
set Item = read("items.csv", column = "item")
param weight[Item] = read("items.csv", column = "weight")
random w[i in Item] ~ uniform(weight[i] - 1, weight[i] + 1)
var x[Item] >= 0, <= 4
maximize sum(x[i] for i in Item)
chance fits: P(sum(w[i] * x[i] for i in Item) <= 20) >= 0.9
"""
TINY = "random a ~ normal(mean = 0, sd = 1)\nvar x\nminimize x\nchance c: P(a <= x) >= 0.9"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as new_cluster:
        yield new_cluster


def refusal(address):
    with pytest.raises(ccdsl.InputError) as raised:
        ccdsl.solve(TINY, scheduler=address)
    return raised.value.diagnostics[0]


def test_a_cluster_without_workers_is_refused(cluster, monkeypatch):
    cluster.resize(0)
    with monkeypatch.context() as patch:
        patch.setattr(clustering, "WORKER_SECONDS", 0.2)
        assert refusal(cluster.address).hint == f"start one with: dask worker {cluster.address}"


def test_a_sweep_on_a_cluster_equals_the_same_sweep_here(cluster, tmp_path, monkeypatch):
    cluster.resize(2)
    (tmp_path / "items.csv").write_text("item,weight\na,2\nb,3\nc,2.5\n")
    monkeypatch.chdir(tmp_path)  # the path of the data means nothing where the workers run
    here, there = (
        ccdsl.sweep(MODEL, "level", [0.8, 0.9, 0.95], "hoeffding", seed=5, time_limit=600, **place).results
        for place in ({"jobs": 1}, {"scheduler": cluster.address})
    )
    assert len({result.objective for result in here}) == 3
    assert [(r.variables, r.chance, r.bound) for r in there] == [(r.variables, r.chance, r.bound) for r in here]


def test_leaving_the_block_stops_a_task_on_the_cluster(cluster, tmp_path):
    cluster.resize(2)
    with open_workers(None, cluster.address) as workers:
        with workers.map(exec, [endless(tmp_path / "task")]):
            running = process_of(tmp_path / "task")
        eventually(lambda: has_ended(running))


def test_the_task_of_a_killed_worker_is_done_by_another(cluster, tmp_path):
    cluster.resize(2)
    mark = str(tmp_path / "worker")
    # Its first run names its Dask worker and waits; a second run finds the mark, and ends.
    task = f"""'again' if (os := __import__('os')).path.exists({mark!r}) else (
        print(os.getppid(), file=open({mark!r}, 'w'), flush=True), __import__('time').sleep(1e6))"""
    with open_workers(None, cluster.address) as workers, workers.map(eval, ["1", task, "3", "4"]) as batch:
        next(worker for worker in cluster.workers if worker.pid == process_of(mark)).kill()
        assert list(batch.in_order()) == [1, "again", 3, 4]


def test_losing_every_worker_fails_the_tasks_instead_of_waiting(cluster, tmp_path, monkeypatch):
    cluster.resize(1)
    with open_workers(None, cluster.address) as workers, workers.map(exec, [endless(tmp_path / "a"), "1"]) as batch:
        running = process_of(tmp_path / "a")
        monkeypatch.setattr(clustering, "PATIENCE_SECONDS", 1.5)
        cluster.workers[0].kill()
        assert "lost all its workers" in next(batch.in_order()).reason
    eventually(lambda: has_ended(running))


def test_a_worker_with_another_version_is_refused(cluster, tmp_path, monkeypatch):
    cluster.resize(0)
    (tmp_path / "ccdsl-0.0.1.dist-info").mkdir()
    (tmp_path / "ccdsl-0.0.1.dist-info/METADATA").write_text("Name: ccdsl\nVersion: 0.0.1\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    cluster.resize(1)
    assert refusal(cluster.address).message.endswith("has ccdsl 0.0.1")
    cluster.resize(0)


def test_losing_the_scheduler_gives_rows_with_the_reason(caplog, tmp_path):
    with running_cluster(tmp_path) as new_cluster:
        new_cluster.resize(1)

        def kill_scheduler(_):
            new_cluster.processes[0].kill()
            new_cluster.processes[0].wait()

        sweep = ccdsl.sweep(TINY, "level", [0.9], scheduler=new_cluster.address, on_progress=kill_scheduler)
    assert sweep.reasons == ("the cluster lost its scheduler",)
    assert not [record for record in caplog.records if record.exc_info and record.levelno >= logging.WARNING]


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer_is_refused(monkeypatch, listens):
    monkeypatch.setattr(clustering, "CONNECT_SECONDS", 0.3)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if listens:
            listener.listen()
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        assert refusal(address).message == f"no Dask scheduler answers at `{address}`"


def test_an_address_that_dask_cannot_read_is_refused():
    assert refusal("pigeon://loft").message == "Dask cannot use the address `pigeon://loft`"


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "ccdsl[cluster]" in refusal("pigeon://loft").hint
