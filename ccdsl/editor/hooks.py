"""The hooks that IPython and the result types call. Each imports its code on first use, to keep `import ccdsl` fast."""

from typing import Any

from ccdsl.api.display import RENDERERS


def load_ipython_extension(shell: Any) -> None:
    """Register the `%%ccm` cell magic. IPython calls this for `%load_ext ccdsl`.

    Args:
        shell: The IPython shell.
    """
    from ccdsl.editor.magic import register

    register(shell)


def install_renderers() -> None:
    """Give the result types the code behind their `_repr_html_` and `to_pandas`."""
    RENDERERS["html"] = _html
    RENDERERS["result_frame"] = _result_frame
    RENDERERS["study_frame"] = _study_frame


def _html(subject: Any) -> str:
    from ccdsl.output.report.web_page import STYLE, findings_html

    return f"<style>{STYLE}</style>\n{findings_html(subject)}"


def _result_frame(result: Any, name: str | None) -> Any:
    from ccdsl.editor.frames import result_frame

    return result_frame(result, name)


def _study_frame(study: Any) -> Any:
    from ccdsl.editor.frames import study_frame

    return study_frame(study)
