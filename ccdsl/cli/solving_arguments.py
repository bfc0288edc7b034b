"""The arguments of every command that solves, and the printing of its result."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ccdsl
from ccdsl.cli.output_file import Solved, write_output
from ccdsl.cli.streams import emit, show_warnings


def add_solving_arguments(parser: argparse.ArgumentParser, formats: str, time_limit: str) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", type=Path, help=f"also write the result to FILE ({formats})")
    add_search_arguments(parser, time_limit)
    add_worker_arguments(parser)


def add_search_arguments(parser: argparse.ArgumentParser, time_limit: str) -> None:
    parser.add_argument("--solver", metavar="NAME", help="clarabel, highs, scip, or any other that cvxpy has installed")
    parser.add_argument("--seed", metavar="N", type=int, help="the seed of all random sampling (default: 0)")
    parser.add_argument("--time-limit", metavar="S", type=float, help=time_limit)
    parser.add_argument(
        "--gap",
        metavar="G",
        type=fraction,
        help="the relative optimality gap within which an answer counts as optimal, such as 0.01 or 1%% "
        "(default: 0.001 for a nonconvex problem, else 1e-6)",
    )


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs",
        metavar="N",
        type=int,
        help="run N independent tasks at once (default: one, then one per core, up to 8, if the work is long)",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run them on a Dask cluster, such as tcp://HOST:8786")


def fraction(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def solving_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("solver", "seed", "time_limit", "gap", "jobs", "scheduler")}


def deliver(arguments: argparse.Namespace, subject: Solved | ccdsl.Explanation, report: Callable[[], str]) -> None:
    """Print the warnings, write the file of `-o`, and print the report or the JSON."""
    show_warnings(subject.warnings)
    try:
        if arguments.output:
            write_output(arguments.output, subject)
    finally:  # a full disk must not cost the answer
        emit(subject.to_json() if arguments.json else report())
