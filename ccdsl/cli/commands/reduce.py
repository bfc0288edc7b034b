"""Reduce a table of observations to a few weighted scenarios."""

import argparse
from pathlib import Path

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.output_file import check_output, write_output
from ccdsl.cli.streams import emit, show_warnings, warn

_NORMS = {"1": "Manhattan", "2": "Euclidean", "inf": "maximum"}
_COLUMNS_LISTED = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", type=Path, help="a CSV or xlsx file with a row for each observation")
    parser.add_argument("--keep", metavar="K", type=int, required=True, help="how many rows to keep")
    parser.add_argument("-o", "--output", metavar="FILE", type=Path, help="write them to FILE (.csv) instead of stdout")
    parser.add_argument("--columns", metavar="A,B", help="the columns to measure distances in (default: all)")
    parser.add_argument("--weights", metavar="COLUMN", help="a column with the weights of the rows (default: equal)")
    parser.add_argument("--performance", metavar="COLUMN", help="a column whose mean should be preserved as well")
    parser.add_argument(
        "--norm", choices=_NORMS, default="1", help="the norm of the distance between rows (default: 1)"
    )
    parser.add_argument(
        "--algorithm",
        metavar="NAME",
        default="fixed",
        help="fixed (k-medoids, the default), incremental (adds rows step by step), or exact (for small tables)",
    )
    parser.add_argument("--seed", metavar="N", type=int, help="the seed of the random starts (default: 0)")


def run(arguments: argparse.Namespace) -> ExitCode:
    if output := arguments.output:
        check_output(output, ccdsl.Reduction)
        if output.exists() and arguments.table.exists() and output.samefile(arguments.table):
            message = f"writing to `{output}` would replace the table itself"
            raise ccdsl.InputError(ccdsl.Diagnostic("bad-argument", message, hint="choose another name"))
    reduction = ccdsl.reduce(
        arguments.table,
        arguments.keep,
        columns=None if arguments.columns is None else [title.strip() for title in arguments.columns.split(",")],
        weights=arguments.weights,
        performance=arguments.performance,
        norm=float(arguments.norm),
        algorithm=arguments.algorithm,
        seed=arguments.seed,
    )
    show_warnings(reduction.warnings)
    if output:
        write_output(output, reduction)
        emit(_report(reduction, arguments))
    else:
        emit(reduction.to_csv(), end="")
        warn(_report(reduction, arguments))
    return ExitCode.OK


def _report(reduction: ccdsl.Reduction, arguments: argparse.Namespace) -> str:
    columns = ", ".join(reduction.columns[:_COLUMNS_LISTED]) + ", ..." * (len(reduction.columns) > _COLUMNS_LISTED)
    fewer = "; more would not reduce the distance" * (len(reduction.kept) < arguments.keep)
    lines = [
        f"Kept {len(reduction.kept):,} of {reduction.rows:,} rows{fewer}.",
        f"Kantorovich distance: {reduction.distance:.6g} ({_NORMS[arguments.norm]} norm, over {columns})",
    ]
    if reduction.performance_error is not None:
        lines.append(f"Change in the mean of {arguments.performance}: {reduction.performance_error:.6g}")
    return "\n".join(lines)
