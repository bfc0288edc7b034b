"""Write the deterministic equivalent or approximation as an LP, MPS or CIP file."""

import argparse
from pathlib import Path

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model, add_params, params_from
from ccdsl.cli.output_file import check_output, write_output
from ccdsl.cli.progress import live_progress
from ccdsl.cli.streams import emit, show_warnings


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=True, help="the file to write (.lp, .mps or .cip)"
    )
    parser.add_argument(
        "--method", metavar="SPEC", help="the method, as written after `using` (default: as the model says, else auto)"
    )
    add_params(parser)
    parser.add_argument("--seed", metavar="N", type=int, help="the seed of all random sampling (default: 0)")
    parser.add_argument(
        "--time-limit",
        metavar="S",
        type=float,
        help="seconds for an iterative method, which must solve first (default: 120)",
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    params = params_from(arguments)
    check_output(arguments.output, ccdsl.Formulation, arguments.model, params)
    with live_progress() as on_progress:
        formulation = ccdsl.formulate(
            arguments.model, arguments.method, params, arguments.seed, arguments.time_limit, on_progress
        )
    show_warnings(formulation.warnings)
    write_output(arguments.output, formulation)
    emit("\n".join([f"Wrote {arguments.output}.", *formulation.notes[1:]]))
    return ExitCode.OK
