"""Benchmarks of whole processes, start-up included, by the clock on the wall."""

import re
import tomllib
from functools import partial

import numpy as np

from tests.benchmarks.measuring import ROOT, Failed, agree, in_megabytes, in_seconds, middle

CASES = tomllib.loads((ROOT / "tests/benchmarks/cases.toml").read_text())
_SMALL = "models/cattle_feed.ccm"
_CONVEX = (
    "bonds", "cattle_feed", "dispersion", "production", "refinery100_individual", "refinery_individual", "reservoir",
    "transport", "workshop",
)  # fmt: skip
_QUICK_SECONDS = 10  # a case with a longer target is left out of a quick run


def warm_up(bench):
    """Compiles the bytecode that the timed runs use."""
    bench.ccdsl("solve", _SMALL)
    bench.finished("-m", "compileall", "-q", "ccdsl")
    bench.finished("-c", "import highspy, pyscipopt, scipy.optimize, scipy.stats")


def start(bench, table):
    table.start("Start-up", "Command", "Time", "Memory", "Target")
    for arguments, target in (("--help", 0.2), (f"check {_SMALL}", 0.5)):
        run = middle(bench.repeated(partial(bench.ccdsl, *arguments.split())))
        figures = in_seconds(run.seconds), in_megabytes(run.megabytes)
        table.row(f"`ccdsl {arguments}`", *figures, f"{target} s", time=run.seconds <= target)
    pairs = bench.repeated(lambda: (bench.ccdsl("solve", _SMALL), bench.finished("tests/benchmarks/cattle_feed.py")))
    ours, theirs = map(middle, zip(*pairs, strict=True))
    table.row(
        f"`ccdsl solve {_SMALL}`",
        in_seconds(ours.seconds),
        in_megabytes(ours.megabytes),
        f"1.1 times the script's time; it is {ours.seconds / theirs.seconds:.2f}",
        time=ours.seconds <= 1.1 * theirs.seconds,
        same_optimum=agree(bench.ccdsl("solve", _SMALL, "--json").found["objective"], theirs.found),
    )
    table.row("The same as a cvxpy script", in_seconds(theirs.seconds), in_megabytes(theirs.megabytes), "")
    long = bench.folder / "long.ccm"
    terms = " + ".join(f"{k % 9 + 1} * x[{k}]" for k in range(1, 100_001))
    long.write_text(f"var x[1..100000] >= 0 minimize {terms}")
    run = bench.ccdsl("check", long)
    table.row(
        "`ccdsl check` on a sum of 100,000 written terms", in_seconds(run.seconds), in_megabytes(run.megabytes), ""
    )


def models(bench, table, names=()):
    table.start("Bundled models", "Case", "Objective", "Gap", "Time", "Memory", "Target")
    for name in names or [name for name in CASES if not bench.quick or CASES[name]["seconds"] <= _QUICK_SECONDS]:
        case = CASES[name]
        solve = partial(bench.ccdsl, "solve", case["model"], *case.get("arguments", []), "--json")
        try:
            runs = bench.repeated(solve, case["seconds"])
        except Failed as failure:
            table.row(f"`{name}`", str(failure), "", "", "", "", answer=False)
            continue
        run, (low, high), gap = middle(runs), case["objective"], case.get("gap")
        megabytes, proved = max(run.megabytes for run in runs), [run.found["gap"] for run in runs]
        targets = [
            f"{case['seconds']} s",
            "megabytes" in case and f"{case['megabytes']} MB",
            gap and f"gap {100 * gap:g}%",
        ]
        table.row(
            f"`{name}`",
            f"{run.found['objective']:,.7g}",
            "" if run.found["gap"] is None else f"{run.found['gap']:.2%}",
            in_seconds(run.seconds),
            in_megabytes(megabytes),
            ", ".join(filter(None, targets)),
            objective=all(low <= run.found["objective"] <= high for run in runs),
            gap=gap is None or all(own is not None and own <= gap for own in proved),
            time=run.seconds <= case["seconds"],
            memory=megabytes <= case.get("megabytes", megabytes),
        )


def defaults(bench, table):
    if bench.quick:
        return
    table.start("Every bundled model, with default options", "Model", "Method", "Status", "Gap", "Time", "Target")
    for path in sorted((ROOT / "models").glob("*.ccm")):
        run, target = bench.ccdsl("solve", path, "--json"), 3 if path.stem in _CONVEX else 20
        found = run.found
        methods = ", ".join(dict.fromkeys(entry["method"] for entry in found["chance"]))
        gap = "" if found["gap"] is None else f"{found['gap']:.2%}" + " (statistical)" * (found["bound_confidence"] < 1)
        figures = methods, found["status"], gap, in_seconds(run.seconds), f"{target} s"
        table.row(f"`{path.stem}`", *figures, time=run.seconds <= target)


def jobs(bench, table):
    if bench.quick:
        return
    table.start("On two cores", "Work", "`--jobs 1`", "`--jobs 2`", "Speed-up")
    command = "sweep models/reservoir.ccm level=0.8:0.9 --steps 6 --method saa"
    one, two = (bench.ccdsl(*command.split(), "--json", "--jobs", count) for count in (1, 2))
    answers = [[row["result"]["variables"] for row in run.found["rows"]] for run in (one, two)]
    figures = in_seconds(one.seconds), in_seconds(two.seconds), f"{one.seconds / two.seconds:.1f}"
    table.row(f"`ccdsl {command}`", *figures, same_answers=answers[0] == answers[1])


def reduction(bench, table):
    """The largest set of Li's thesis."""
    table.start("Scenario reduction", "Work", "Largest distance", "Time", "Memory", "Target")
    points, runs = bench.folder / "points.csv", []
    for seed in range(bench.repeat):
        drawn = np.random.default_rng(seed).standard_normal((40_000, 2))
        np.savetxt(points, drawn, "%.6f", ",", header="a,b", comments="")
        runs.append(bench.ccdsl("reduce", points, "--keep", 50, "-o", bench.folder / "kept.csv"))
    distance = max(float(re.search(r"distance: (\S+)", run.output)[1]) for run in runs)
    seconds, megabytes = middle(runs).seconds, max(run.megabytes for run in runs)
    table.row(
        "40,000 standard normal points in the plane to 50",
        f"{distance:.4f}",
        in_seconds(seconds),
        in_megabytes(megabytes),
        "0.2993, 2 s, 300 MB",
        distance=distance <= 0.2993,
        time=seconds <= 2,
        memory=megabytes <= 300,
    )
