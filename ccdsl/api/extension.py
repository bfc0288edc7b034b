"""What `%load_ext ccdsl` calls."""

from typing import Any


def load_ipython_extension(shell: Any) -> None:
    from ccdsl.editor.magic import register

    register(shell)
