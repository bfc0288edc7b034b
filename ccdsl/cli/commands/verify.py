"""Check a given plan against a model, also under other params or data."""

import argparse
from pathlib import Path

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model, add_params, params_from
from ccdsl.cli.solving_arguments import add_worker_arguments
from ccdsl.cli.streams import emit, show_warnings


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "plan",
        metavar="PLAN",
        type=Path,
        help='a result file (.json, .csv or .xlsx), or JSON of the variables alone: {"x": {"a": 1.5}, "y": 2}',
    )
    add_params(parser)
    parser.add_argument(
        "--seed", metavar="N", type=int, help="the seed of the check's Monte Carlo samples (default: 0)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of the report")
    add_worker_arguments(parser)


def run(arguments: argparse.Namespace) -> ExitCode:
    from ccdsl.output.report.verification import verification_report

    verification = ccdsl.verify_plan(
        arguments.model, arguments.plan, params_from(arguments), arguments.seed, arguments.jobs, arguments.scheduler
    )
    show_warnings(verification.warnings)
    emit(verification.to_json() if arguments.json else verification_report(verification))
    return ExitCode.OK if verification.verdict == "met" else ExitCode.NO_ANSWER
