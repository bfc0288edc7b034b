"""Solve a model, and check the answer against the model as written."""

import argparse

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model_arguments, params_from
from ccdsl.cli.output_file import check_output
from ccdsl.cli.progress import live_progress
from ccdsl.cli.solving_arguments import add_solving_arguments, deliver, solving_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_solving_arguments(
        parser, ".json, .csv, .xlsx or .html", "stop after S seconds with the best answer so far (default: 120)"
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    params = params_from(arguments)
    if arguments.output:
        check_output(arguments.output, ccdsl.Result, arguments.model, params)
    with live_progress() as on_progress:
        result = ccdsl.solve(
            arguments.model, arguments.method, params, on_progress=on_progress, **solving_options(arguments)
        )
    deliver(arguments, result, lambda: _report(result))
    if result.interrupted:
        return ExitCode.INTERRUPTED
    return ExitCode.OK if result.status in ("optimal", "feasible") else ExitCode.NO_ANSWER


def _report(result: ccdsl.Result) -> str:
    from ccdsl.output.report.result import result_report

    return result_report(result)
