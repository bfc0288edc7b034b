"""A real Dask cluster that listens on loopback alone."""

import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field

from tests.workers.waiting import eventually

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class LocalCluster:
    folder: str  # the workers run here, where there is no model and no data
    address: str = ""
    processes: list = field(default_factory=list)

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes.append(subprocess.Popen(command, cwd=self.folder, **quiet))
        return self.processes[-1]

    def add_worker(self):
        return self.start("worker", self.address, "--no-nanny", "--nthreads", "1", "--memory-limit", "0")

    @property
    def workers(self):
        return [process for process in self.processes[1:] if process.poll() is None]

    def resize(self, count):
        from distributed import Client

        for _ in range(count - len(self.workers)):
            self.add_worker()
        for process in self.workers[count:]:
            process.kill()
            process.wait()
        with Client(self.address, set_as_default=False) as client:
            eventually(lambda: len(client.nthreads()) == count)


@contextmanager
def running_cluster(folder):
    cluster, card = LocalCluster(str(folder)), folder / "scheduler.json"
    try:
        cluster.start("scheduler", "--port", "0", "--scheduler-file", str(card))
        eventually(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        cluster.address = json.loads(card.read_text())["address"]
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
