"""Plot a model's feasible region, risk allocation, or the distribution of each slack."""

import argparse
from pathlib import Path

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model, add_params, params_from
from ccdsl.cli.output_file import check_picture, write_picture
from ccdsl.cli.solving_arguments import add_search_arguments
from ccdsl.cli.streams import emit, show_warnings, warn
from ccdsl.output.pictures.plotting import KINDS


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=True, help="the picture to write (.png, .svg or .pdf)"
    )
    parser.add_argument(
        "--kind",
        choices=KINDS,
        help="rows: the distribution of each random inequality's slack at the answer; "
        "shares: the risk allocation of a joint constraint; "
        "region: the true feasible region and each approximation of it; "
        "cost: the distribution behind a statistic, with its mean, VaR and CVaR "
        "(default: cost if there is a statistic, region for two variables, else rows)",
    )
    parser.add_argument(
        "--method",
        metavar="SPEC",
        action="append",
        help="a method, as written after `using`; may be repeated for a region "
        "(default: as the model says; for a region also nominal, chernoff and chebyshev)",
    )
    add_params(parser)
    add_search_arguments(parser, "give each method S seconds (default: 20)")


def run(arguments: argparse.Namespace) -> ExitCode:
    params = params_from(arguments)
    check_picture(arguments.output)
    options = arguments.solver, arguments.seed, arguments.time_limit, arguments.gap
    try:
        picture = ccdsl.plot(arguments.model, arguments.kind, arguments.method, params, *options)
    except ccdsl.InputError as error:
        if error.diagnostics[0].code != "no-point":
            raise
        warn(str(error))
        return ExitCode.NO_ANSWER
    show_warnings(picture.warnings)  # type: ignore[attr-defined]
    write_picture(arguments.output, picture)
    emit(f"Wrote {arguments.output}.")
    return ExitCode.OK
