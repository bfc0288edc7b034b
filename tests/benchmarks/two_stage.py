"""Times two-stage models with 20 first-stage and 200 recourse variables, against the extensive form on HiGHS.

    python tests/benchmarks/two_stage.py [--scenarios 10000] [--gap 1e-3] [--rival-seconds 600] [NAME ...]

Twenty plants are built before ten markets reveal their demand. Each run is a process of its own, and its figures
include its children, reading the table and the check.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

PLANTS, MARKETS = 20, 10
RIVAL_BYTES = 8 * 2**30


@dataclass(frozen=True)
class Structure:
    has_random_yields: bool = False  # the technology matrix
    has_random_prices: bool = False
    must_serve: bool = False  # all demand must be met, so that not every plan has recourse
    has_modules: bool = False  # capacity comes in whole units
    has_contracts: bool = False  # 70 more constraints, each on a few routes


STRUCTURES = {
    "demand": Structure(),
    "yields": Structure(has_random_yields=True),
    "prices": Structure(has_random_yields=True, has_random_prices=True),
    "must_serve": Structure(has_random_yields=True, must_serve=True),
    "modules": Structure(has_random_yields=True, has_modules=True),
    "contracts": Structure(has_random_yields=True, has_contracts=True),
}


@dataclass(frozen=True)
class Data:
    build: np.ndarray
    freight: np.ndarray
    demand: np.ndarray  # these three have a row for each scenario
    yields: np.ndarray
    price: np.ndarray
    routes: np.ndarray  # a row for each contract
    unit: float


def data_of(structure: Structure, count: int) -> Data:
    rng = np.random.default_rng(17)
    plants, markets = rng.random((PLANTS, 2)), rng.random((MARKETS, 2))
    freight = (1 + 12 * np.linalg.norm(plants[:, None] - markets, axis=2)).round(2)
    build, usual = rng.uniform(5, 7, PLANTS).round(2), rng.uniform(60, 140, MARKETS)
    demand = usual * np.exp(0.15 * rng.standard_normal((count, 1)) + 0.25 * rng.standard_normal((count, MARKETS)))
    yields = rng.uniform(0.5, 1.0, (count, PLANTS)) if structure.has_random_yields else np.ones((count, PLANTS))
    price = rng.uniform(16, 22, MARKETS) * rng.uniform(0.6, 1.4, (count, MARKETS)) ** structure.has_random_prices
    routes = rng.random((70 * structure.has_contracts, PLANTS, MARKETS)) < 0.04
    return Data(
        build, freight, demand.round(2), yields.round(3), price.round(2), routes * 1.0, 15.0**structure.has_modules
    )


def write_model(structure: Structure, data: Data, folder: Path) -> Path:
    columns = [("d", data.demand)] + [("a", data.yields)] * structure.has_random_yields
    columns += [("p", data.price)] * structure.has_random_prices
    table = np.hstack([values for _, values in columns])
    header = ",".join(str(column) for column in range(1, table.shape[1] + 1))
    np.savetxt(folder / "scenarios.csv", table, "%.6g", ",", header=header, comments="")
    usable = f"xi[{MARKETS} + i]" if structure.has_random_yields else "1"
    price = f"xi[{MARKETS + PLANTS} + j]" if structure.has_random_prices else "price[j]"
    lines = [
        f"set I = 1..{PLANTS}  set J = 1..{MARKETS}",
        f"param build[I] = {data.build.tolist()}",
        f"param freight[I, J] = {data.freight.tolist()}",
        f"param price[J] = {data.price[0].tolist()}" * (not structure.has_random_prices),
        f'random xi[1..{table.shape[1]}] ~ empirical("scenarios.csv")',
        "var built[I] >= 0" + ", integer" * structure.has_modules,
        "var sent[I, J] >= 0, recourse",
        f"minimize cost: sum({data.unit} * build[i] * built[i] for i in I)",
        f"    + E(sum((freight[i, j] - {price}) * sent[i, j] for i in I, j in J))",
        f"constraint supply[i in I]: sum(sent[i, j] for j in J) <= {data.unit} * {usable} * built[i]",
        f"constraint market[j in J]: sum(sent[i, j] for i in I) {'==' if structure.must_serve else '<='} xi[j]",
    ]
    for number, routes in enumerate(data.routes):
        sent = " + ".join(f"sent[{i + 1}, {j + 1}]" for i, j in np.argwhere(routes))
        lines.append(f"constraint contract{number}: {sent} <= 70")
    (path := folder / "model.ccm").write_text("\n".join(lines) + "\n")
    return path


def solve_extensive_form(structure: Structure, data: Data, gap: float, seconds: float, solver: str) -> None:
    import resource

    import highspy
    from scipy import sparse

    resource.setrlimit(resource.RLIMIT_AS, (RIVAL_BYTES, RIVAL_BYTES))
    count, contracts = len(data.demand), len(data.routes)
    supply, market = np.kron(np.eye(PLANTS), np.ones(MARKETS)), np.kron(np.ones(PLANTS), np.eye(MARKETS))
    own = sparse.csr_array(np.vstack([supply, market, data.routes.reshape(contracts, PLANTS * MARKETS)]))
    rows = (np.arange(count)[:, None] * own.shape[0] + np.arange(PLANTS)).ravel()
    places = rows, np.tile(np.arange(PLANTS), count)
    shared = sparse.csr_array((-data.unit * data.yields.ravel(), places), (count * own.shape[0], PLANTS))
    matrix = sparse.hstack([shared, sparse.kron(sparse.eye_array(count), own)], "csr")
    upper = np.hstack([np.zeros((count, PLANTS)), data.demand, np.full((count, contracts), 70.0)])
    lower = np.full(upper.shape, -np.inf)
    if structure.must_serve:
        lower[:, PLANTS : PLANTS + MARKETS] = data.demand
    costs = np.append(data.unit * data.build, (data.freight - data.price[:, None]).ravel() / count)
    highs, width = highspy.Highs(), len(costs)
    for name, value in {"output_flag": False, "time_limit": seconds, "mip_rel_gap": gap, "solver": solver}.items():
        highs.setOptionValue(name, value)
    highs.addVars(width, np.zeros(width), np.full(width, np.inf))
    highs.changeColsCost(width, np.arange(width), costs)
    highs.changeColsIntegrality(PLANTS, np.arange(PLANTS), np.full(PLANTS, structure.has_modules, np.uint8))
    highs.addRows(upper.size, lower.ravel(), upper.ravel(), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    print(json.dumps({"status": status, "objective": highs.getObjectiveValue() if status == "optimal" else None}))


def tree_bytes(pid: int) -> int:
    """The memory of a process and its children, with shared pages counted once. Linux only."""
    try:
        children = [
            int(child)
            for task in Path(f"/proc/{pid}/task").iterdir()
            for child in (task / "children").read_text().split()
        ]
        own = next(
            line for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines() if line.startswith("Pss:")
        )
    except (OSError, StopIteration):
        return 0
    return 1024 * int(own.split()[1]) + sum(map(tree_bytes, children))


def measured(command: list[str]) -> str:
    started, peak = time.monotonic(), 0
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, tree_bytes(process.pid))
            time.sleep(0.2)
        output.seek(0)
        answer = json.loads(output.read() or '{"status": "failed"}')
    seconds = time.monotonic() - started
    objective = f"{answer['objective']:.7g}" if answer.get("objective") is not None else ""
    gap = f"{answer['gap']:.1e}" if answer.get("gap") is not None else ""
    return f"{answer.get('status', 'refused')} | {objective} | {gap} | {seconds:.1f} | {peak / 2**20:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(STRUCTURES), metavar="NAME")
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--gap", type=float, default=1e-3, help="0 for ccdsl's default")
    parser.add_argument("--jobs", help="as for ccdsl")
    parser.add_argument("--rival-seconds", type=float, default=600, help="0 leaves the extensive form out")
    parser.add_argument("--rival-solver", default="choose", help="HiGHS's option `solver`, such as ipm")
    parser.add_argument("--only-rival", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not arguments.only_rival:
        print("| Model | By | Status | Objective | Gap | Seconds | MB |\n|---|---|---|--:|--:|--:|--:|")
    for name in arguments.names:
        structure = STRUCTURES[name]
        data = data_of(structure, arguments.scenarios)
        if arguments.only_rival:
            solve_extensive_form(structure, data, arguments.gap, arguments.rival_seconds, arguments.rival_solver)
            continue
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "ccdsl",
                "solve",
                str(write_model(structure, data, Path(folder))),
                "--json",
            ]
            command += ["--gap", str(arguments.gap)] * bool(arguments.gap) + ["--jobs", arguments.jobs] * bool(
                arguments.jobs
            )
            print(f"| {name} | ccdsl | {measured(command)} |", flush=True)
        if arguments.rival_seconds:
            options = [
                f"--{key.replace('_', '-')}={vars(arguments)[key]}"
                for key in ("scenarios", "gap", "rival_seconds", "rival_solver")
            ]
            print(
                f"| {name} | extensive form | {measured([sys.executable, __file__, name, '--only-rival', *options])} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
