"""Solve a model at several probability levels, or at several values of a param."""

import argparse

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model_arguments, params_from
from ccdsl.cli.output_file import check_output
from ccdsl.cli.progress import live_progress
from ccdsl.cli.solving_arguments import add_solving_arguments, deliver, solving_options
from ccdsl.cli.sweep_values import sweep_values


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "values",
        metavar="NAME=VALUES",
        help="a param and its values: level=0.8:0.99, level=80%%:99%%:1%% or level=0.9,0.95,0.99. "
        "Without a param of that name, `level` is the level of every chance constraint",
    )
    parser.add_argument(
        "--steps", metavar="N", type=int, help="take N evenly spaced values (default: about ten round ones)"
    )
    add_solving_arguments(
        parser, ".json, .csv, .xlsx, .html, .png, .svg or .pdf", "give each value S seconds (default: 20)"
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    from ccdsl.output.report.sweep import sweep_report

    params, (name, values) = params_from(arguments), sweep_values(arguments.values, arguments.steps)
    if arguments.output:
        check_output(arguments.output, ccdsl.Sweep, arguments.model, params)
    with live_progress() as on_progress:
        sweep = ccdsl.sweep(
            arguments.model,
            name,
            values,
            arguments.method,
            params,
            on_progress=on_progress,
            **solving_options(arguments),
        )
    deliver(arguments, sweep, lambda: sweep_report(sweep))
    if sweep.interrupted:
        return ExitCode.INTERRUPTED
    answered = any(result and result.status in ("optimal", "feasible") for result in sweep.results)
    return ExitCode.OK if answered else ExitCode.NO_ANSWER
