"""List the bundled example models, or copy one with its data."""

import argparse
import shlex
import shutil
import textwrap

import ccdsl
from ccdsl.cli.exit_code import ExitCode
from ccdsl.cli.streams import emit


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to copy; without it, list them all")
    parser.add_argument("folder", metavar="FOLDER", nargs="?", default=".", help="where to put it (default: here)")


def run(arguments: argparse.Namespace) -> ExitCode:
    if arguments.name is None:
        emit(_listing())
    else:
        path = str(ccdsl.copy_example(arguments.name, arguments.folder))
        emit(f"Copied to {path}. Solve it with: ccdsl solve {shlex.quote(path)}")
    return ExitCode.OK


def _listing() -> str:
    examples = ccdsl.examples()
    indent = max(len(example.name) for example in examples) + 2
    width = max(shutil.get_terminal_size().columns, indent + 30)
    lines = [
        textwrap.fill(f"{example.name:<{indent}}{example.description}", width, subsequent_indent=" " * indent)
        for example in examples
    ]
    return "\n".join([*lines, "", "Copy one into this folder with: ccdsl examples NAME"])
