"""Solve a model by every method that applies, and compare the answers."""

import argparse

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model_arguments, params_from
from ccdsl.cli.output_file import check_output
from ccdsl.cli.progress import live_progress
from ccdsl.cli.solving_arguments import add_solving_arguments, deliver, solving_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, many_methods=True)
    add_solving_arguments(
        parser, ".json, .csv, .xlsx, .html, .png, .svg or .pdf", "give each method S seconds (default: 20)"
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    from ccdsl.output.report.comparison import comparison_report

    params = params_from(arguments)
    if arguments.output:
        check_output(arguments.output, ccdsl.Comparison, arguments.model, params)
    with live_progress() as on_progress:
        comparison = ccdsl.compare(
            arguments.model, arguments.method, params, on_progress=on_progress, **solving_options(arguments)
        )
    deliver(arguments, comparison, lambda: comparison_report(comparison))
    if comparison.interrupted:
        return ExitCode.INTERRUPTED
    return ExitCode.OK if comparison.best else ExitCode.NO_ANSWER
