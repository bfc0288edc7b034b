"""Times the compilation of models over large networks: `python tests/benchmarks/networks.py`.

The networks are random, from a fixed seed. Each figure is the least processor time of three runs, from the model's
file and its tables to the `Model`.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from ccdsl.api.arguments import load_model

FLOW = """
set Node = read("nodes.csv", column = "node")
set Arc = read("arcs.csv", columns = ["from", "to"])
param supply[Node] = read("nodes.csv", column = "supply")
param cost[Arc] = read("arcs.csv", column = "cost")
param usual[Arc] = read("arcs.csv", column = "capacity")
random capacity[(i, j) in Arc] ~ normal(mean = usual[i, j], sd = 0.1 * usual[i, j])
var flow[Arc] >= 0
minimize spent: sum(cost[i, j] * flow[i, j] for (i, j) in Arc)
chance fits[(i, j) in Arc]: P(flow[i, j] <= capacity[i, j]) >= 0.95
"""
BALANCES = {
    "filters": """constraint balance[n in Node]:
        sum(flow[i, j] for (i, j) in Arc if i == n) - sum(flow[i, j] for (i, j) in Arc if j == n) == supply[n]""",
    "indexed sets": """set Out[n in Node] = {j for (i, j) in Arc if i == n}
        set In[n in Node] = {i for (i, j) in Arc if j == n}
        constraint balance[n in Node]:
        sum(flow[n, j] for j in Out[n]) - sum(flow[i, n] for i in In[n]) == supply[n]""",
    "patterns": """constraint balance[n in Node]:
        sum(flow[n, j] for (n, j) in Arc) - sum(flow[i, n] for (i, n) in Arc) == supply[n]""",
    "membership": """constraint balance[n in Node]:
        sum(flow[n, j] for j in Node if (n, j) in Arc) - sum(flow[i, n] for i in Node if (i, n) in Arc) == supply[n]""",
}
GRID = """
set Bus = read("nodes.csv", column = "node")
set Line = read("arcs.csv", column = "arc")
set Farm = 1..10
param tail[Line] = read("arcs.csv", column = "from")
param head[Line] = read("arcs.csv", column = "to")
param susceptance[Line] = read("arcs.csv", column = "cost")
param rating[Line] = read("arcs.csv", column = "capacity")
param load[Bus] = read("nodes.csv", column = "supply")
set Unit = {b for b in Bus if mod(position(b, Bus), 6) == 0}
random error[Farm] ~ normal(mean = 0, sd = 5)
var output[Unit] >= 0
var share[Unit] >= 0
var angle[Bus]
var response[Bus, Farm]
let flow[l in Line] = susceptance[l] * (angle[tail[l]] - angle[head[l]])
let swing[l in Line, k in Farm] = susceptance[l] * (response[tail[l], k] - response[head[l], k])
minimize cost: sum(output[g] for g in Unit)
constraint balance[b in Bus]: sum(flow[l] for l in Line if tail[l] == b) - sum(flow[l] for l in Line if head[l] == b)
    == sum(output[g] for g in Unit if g == b) - load[b]
constraint rebalance[b in Bus, k in Farm]:
    sum(swing[l, k] for l in Line if tail[l] == b) - sum(swing[l, k] for l in Line if head[l] == b)
    == (if position(b, Bus) == 100 * k then 1 else 0) - sum(share[g] for g in Unit if g == b)
chance limit[l in Line]: P(flow[l] + sum(swing[l, k] * error[k] for k in Farm) <= rating[l]) >= 0.98
"""


def write_network(folder: Path, nodes: int, arcs: int, prefix: str) -> None:
    """A ring with random chords. Each node's label is `prefix` and its number."""
    generator = np.random.default_rng(0)
    pairs = dict.fromkeys((node, (node + 1) % nodes) for node in range(nodes))
    while len(pairs) < arcs:
        chords = generator.integers(nodes, size=(arcs - len(pairs), 2)).tolist()
        pairs |= dict.fromkeys((tail, head) for tail, head in chords if tail != head)
    figures = generator.integers(1, 100, size=(arcs, 2)).tolist()
    rows = [
        f"{arc},{prefix}{tail},{prefix}{head},{cost},{capacity}"
        for arc, ((tail, head), (cost, capacity)) in enumerate(zip(pairs, figures, strict=True), 1)
    ]
    (folder / "arcs.csv").write_text("\n".join(["arc,from,to,cost,capacity", *rows]))
    supplies = [f"{prefix}{node},{1 - 2 * (node % 2)}" for node in range(nodes)]
    (folder / "nodes.csv").write_text("\n".join(["node,supply", *supplies]))


def seconds(folder: Path, text: str, runs: int) -> float:
    (path := folder / "model.ccm").write_text(text)
    times = []
    for _ in range(runs):
        start = time.process_time()
        load_model(path, {})
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[10_000, 100_000], help="each with five arcs")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_network(folder, 2746, 3514, "")
        print(f"power grid, 2,746 buses, 3,514 lines: {seconds(folder, GRID, options.runs):.2f} s", flush=True)
        for nodes in options.nodes:
            for prefix, labels in (("n", "names"), ("", "numbers")):
                write_network(folder, nodes, 5 * nodes, prefix)
                for form, balance in BALANCES.items():
                    taken = seconds(folder, FLOW + balance, options.runs)
                    print(f"flow, {nodes:,} nodes as {labels}, {form}: {taken:.2f} s", flush=True)


if __name__ == "__main__":
    main()
