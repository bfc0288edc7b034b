"""The models that ship with the package."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.resources import bundled

_DATA_FILE = re.compile(r'"(data/[^"]+)"')


@dataclass(frozen=True)
class Example:
    """A model that is bundled with the package.

    Attributes:
        name: The name that `copy_example` takes.
        description: The comment on the model's first line.
        path: The installed model file.
    """

    name: str
    description: str
    path: Path


def examples() -> tuple[Example, ...]:
    """List the bundled models.

    Returns:
        The examples, sorted by name.
    """
    return tuple(
        Example(path.stem, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "), path)
        for path in sorted(bundled("models").glob("*.ccm"))
    )


def copy_example(name: str, folder: str | os.PathLike[str] = ".") -> Path:
    """Copy a bundled model and its data into a folder, without overwriting any file.

    Args:
        name: The name of the example, with or without `.ccm`.
        folder: Where to put it. The folder is created if necessary.

    Returns:
        The path of the copied model.

    Raises:
        InputError: There is no such example, a different file is in the way, or the folder cannot be written.
    """
    model = _example_named(name).path
    files = dict.fromkeys([*_DATA_FILE.findall(model.read_text(encoding="utf-8")), model.name])
    contents = {Path(folder, file): (model.parent / file).read_bytes() for file in files}
    try:
        for target, content in contents.items():
            if target.exists() and target.read_bytes() != content:
                message = f"`{target}` already exists, and differs from the example"
                raise InputError(Diagnostic("file-exists", message, hint="name another folder; nothing was copied"))
        for target, content in contents.items():
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(content)
    except OSError as error:
        message = f"cannot copy the example to `{folder}`: {(error.strerror or str(error)).lower()}"
        raise InputError(Diagnostic("unwritable-file", message)) from None
    return Path(folder, model.name)


def _example_named(name: str) -> Example:
    known = {example.name: example for example in examples()}
    if example := known.get(str(name).removesuffix(".ccm")):
        return example
    hint = did_you_mean(name, known) or f"the examples are {', '.join(known)}"
    raise InputError(Diagnostic("unknown-example", f"there is no example called `{name}`", hint=hint))
