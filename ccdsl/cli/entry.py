"""The command line's entry point: parses the arguments, runs a command, and turns exceptions into exit codes."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

import ccdsl
from ccdsl.cli.commands import COMMANDS
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.streams import emit, errors_as_json, warn

_EPILOG = """\
to begin:
  ccdsl examples cattle_feed     copy a small model into this folder
  ccdsl solve cattle_feed.ccm    solve it

exit codes:
  0 a checked answer, 1 no checked answer, 2 bad input,
  3 a solver or internal failure, 130 interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # run as a program, so the process is ours to tune
        # Imports and tables make many objects and little garbage, so collecting often, or at the end, only costs time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # idle threads would spin on the workers' cores
            os.environ.setdefault(name, "1")
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except ccdsl.InputError as error:
        warn(str(error))
        return ExitCode.BAD_INPUT
    except KeyboardInterrupt:
        warn("Interrupted.")
        return ExitCode.INTERRUPTED
    except ccdsl.SolverError as error:
        warn(str(ccdsl.Diagnostic("solver-failed", str(error), hint="try another --solver or --method")))
    except MemoryError:
        warn(str(ccdsl.Diagnostic("out-of-memory", "there is not enough memory for this model")))
    except Exception as error:
        hint = "this is a fault in ccdsl; the same call from Python shows where it happened"
        warn(str(ccdsl.Diagnostic("internal", f"{type(error).__name__}: {error}"[:500], hint=hint)))
    return ExitCode.FAILURE


def _run(argv: Sequence[str]) -> int:
    parser = _parser()
    if not argv:
        warn(parser.format_help().rstrip())
        return ExitCode.BAD_INPUT
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        emit("", end="")  # flushes the help, where a closed pipe is still handled
        return ExitCode.BAD_INPUT if stop.code else ExitCode.OK
    with errors_as_json() if getattr(arguments, "json", False) else nullcontext():
        return arguments.run(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccdsl",
        description="Solve chance-constrained optimisation models,\n"
        "and check every answer against the model as written.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ccdsl {ccdsl.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        purpose = command.__doc__ or ""
        subparser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.configure(subparser)
        subparser.set_defaults(run=command.run)
    return parser
