"""Checks and writes the file named by `-o`."""

import errno
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import ccdsl
from ccdsl.cli.streams import show_warnings, unwritable
from ccdsl.output.pictures.files import SUFFIXES, picture_file

Solved = ccdsl.Result | ccdsl.Comparison | ccdsl.Sweep
_Written = Solved | ccdsl.Reduction | ccdsl.Explanation | ccdsl.Formulation
_Formats = dict[str, Callable[[Any], bytes]]

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_RETRY_PAUSES = (0.05, 0.1, 0.3, 0.5)  # seconds


def _formats(kind: type[_Written]) -> _Formats:
    """For each suffix that this kind of result can be written as, the function that makes the file's content."""
    if kind is ccdsl.Reduction:
        return {".csv": lambda subject: subject.to_csv().encode()}
    if kind is ccdsl.Explanation:
        return {".tex": _as_lines(kind.to_latex), ".txt": _as_lines(str), ".json": _as_lines(kind.to_json)}
    if kind is ccdsl.Formulation:
        return {f".{name}": partial(_exported, name) for name in ("lp", "mps", "cip")}
    from ccdsl.output.pictures.report import report_page
    from ccdsl.output.report.result_tables import result_csv, result_xlsx
    from ccdsl.output.report.study_csv import study_csv, study_xlsx

    formats: _Formats = {".json": _as_lines(lambda subject: subject.to_json()), ".html": report_page}
    pictures: _Formats = {suffix: partial(_plotted, suffix) for suffix in SUFFIXES}
    if kind is ccdsl.Result:
        return formats | {".csv": result_csv, ".xlsx": result_xlsx}
    return formats | {".csv": study_csv, ".xlsx": study_xlsx} | pictures


def _as_lines(text_of: Callable[[Any], str]) -> Callable[[Any], bytes]:
    return lambda subject: f"{text_of(subject)}\n".encode()


def _exported(name: str, formulation: ccdsl.Formulation) -> bytes:
    return formulation.to_text(name).encode()


def _plotted(suffix: str, subject: Solved) -> bytes:
    return _content(ccdsl.plot(subject), suffix)


def _content(picture: Any, suffix: str) -> bytes:
    content, warnings = picture_file(picture, suffix)
    show_warnings(warnings)
    return content


def check_output(
    path: Path, kind: type[_Written], model: Path | None = None, params: Mapping[str, str] | None = None
) -> None:
    """Refuse, before any time is spent on solving, a file that could not be written, or that the model reads."""
    _check(path, _formats(kind))
    if model is not None and model.is_file() and path.exists():
        # Only the compiled model knows its tables, and compiling twice is worth it only for a file that may be one.
        may_be_table = path.resolve().suffix.lower() in _TABLE_SUFFIXES
        _check_not_input(path, ccdsl.check(model, "auto", params).files if may_be_table else [model])


def _check_not_input(path: Path, inputs: Iterable[str | Path]) -> None:
    if any(map(path.samefile, inputs)):
        message = f"`{path}` is an input of this command, and writing to it would replace it"
        raise ccdsl.InputError(ccdsl.Diagnostic("file-exists", message, hint="choose another name"))


def check_picture(path: Path) -> None:
    _check(path, SUFFIXES)


def _check(path: Path, suffixes: Collection[str]) -> None:
    if path.suffix.lower() not in suffixes:
        *others, last = suffixes
        hint = f"end its name with {', '.join(others)} or {last}"
        hint += "; `ccdsl plot` draws pictures" * (path.suffix.lower() in SUFFIXES)
        raise ccdsl.InputError(ccdsl.Diagnostic("unknown-format", f"cannot tell what to write to `{path}`", hint=hint))
    with _draft(path) as (draft, target):
        if target.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        if target.exists():
            with _explaining_locked_file():
                target.open("r+b").close()
        draft.touch()


def write_output(path: Path, subject: _Written) -> None:
    _write(path, _formats(type(subject))[path.suffix.lower()](subject))


def write_picture(path: Path, picture: Any) -> None:
    _write(path, _content(picture, path.suffix.lower()))


def _write(path: Path, content: bytes) -> None:
    """Write the file atomically: it gets all of the content, or stays as it was."""
    with _draft(path) as (draft, target):
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        with _explaining_locked_file():
            _replace(draft, target)


def _replace(draft: Path, target: Path) -> None:
    """Move the draft into place, with retries: on Windows a virus scanner may hold either file for a moment."""
    for pause in _RETRY_PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


@contextmanager
def _explaining_locked_file() -> Iterator[None]:
    """Add advice to a permission error, since Windows cannot replace a file that a program has open."""
    try:
        yield
    except PermissionError:
        raise OSError(errno.EACCES, "permission denied; if another program has it open, close it there") from None


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """The path of a temporary file beside the target, and the target's real path. The former is removed afterwards."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".ccdsl-{os.urandom(6).hex()}.tmp")
    try:
        yield draft, target
    except OSError as error:
        raise unwritable(f"`{path}`", error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
