"""Derive the deterministic reformulation of each chance constraint and statistic, step by step."""

import argparse
from pathlib import Path

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.model_arguments import add_model_arguments, params_from
from ccdsl.cli.output_file import check_output
from ccdsl.cli.solving_arguments import deliver


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--constraint", metavar="NAME", help='only this constraint or objective, or one entry, as in "served[north]"'
    )
    parser.add_argument("--latex", action="store_true", help="print beamer slides instead of the text")
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="also write the derivation to FILE (.tex, .txt or .json)"
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    if arguments.latex and arguments.json:
        hint = "print one, and write the other with `-o FILE`"
        raise ccdsl.InputError(
            ccdsl.Diagnostic("bad-argument", "`--latex` and `--json` cannot both be given", hint=hint)
        )
    params = params_from(arguments)
    if arguments.output:
        check_output(arguments.output, ccdsl.Explanation, arguments.model, params)
    explanation = ccdsl.explain(arguments.model, arguments.method, params, arguments.constraint)
    deliver(arguments, explanation, lambda: explanation.to_latex() if arguments.latex else str(explanation))
    return ExitCode.OK
