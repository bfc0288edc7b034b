"""Look for errors in a model and its data, without solving it."""

import argparse

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model_arguments, params_from
from ccdsl.cli.streams import emit, show_warnings
from ccdsl.output.report.summary import summary_report


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)


def run(arguments: argparse.Namespace) -> ExitCode:
    summary = ccdsl.check(arguments.model, method=arguments.method, params=params_from(arguments))
    show_warnings(summary.warnings)
    emit(summary.to_json() if arguments.json else summary_report(summary))
    return ExitCode.OK
