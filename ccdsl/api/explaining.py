"""`explain`: shows how each chance constraint and statistic is reformulated."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ccdsl.api.serialising import json_document
from ccdsl.diagnostics import Diagnostic, InputError

if TYPE_CHECKING:
    from ccdsl.output.explanation import Section


@dataclass(frozen=True, repr=False)
class Explanation:
    """The derivation of the deterministic form of each chance constraint and statistic. `str` gives it as text.

    Attributes:
        warnings: The warnings about the model and its data.
    """

    _sections: tuple[Section, ...]
    warnings: tuple[Diagnostic, ...] = ()

    def __repr__(self) -> str:
        from ccdsl.output.explanation import as_text

        return as_text(self._sections)

    def to_latex(self) -> str:
        """Give the derivation as slides.

        Returns:
            A complete LaTeX document of the beamer class.
        """
        from ccdsl.output.explanation import as_latex

        return as_latex(self._sections)

    def to_json(self) -> str:
        """Give the derivation as JSON.

        Returns:
            The text that `ccdsl explain --json` prints.
        """
        from ccdsl.output.explanation.text import plain

        content: dict[str, list[Any]] = {"chance": [], "statistics": []}
        for section in self._sections:
            keys = ("name", *["index"] * (section.subject == "chance"), "method", "guarantee")
            steps = [{"title": step.title, "lines": list(map(plain, step.lines))} for step in section.steps]
            content[section.subject].append({key: getattr(section, key) for key in keys} | {"steps": steps})
        return json_document({**content, "warnings": self.warnings})


def explain(
    path_or_text: str | os.PathLike[str],
    method: str | None = None,
    params: Mapping[str, Any] | None = None,
    constraint: str | None = None,
) -> Explanation:
    """Derive the deterministic reformulation of each chance constraint and statistic, without solving.

    Args:
        path_or_text: The path of a model file, or the text of a model.
        method: The method for every chance constraint, as written after `using`. By default, as the model says.
        params: New values for the model's params, by name, as in `solve`.
        constraint: The one constraint to explain, such as "served", or one entry, such as "served[north]".
            It may also name the objective, or a constraint that holds a statistic.

    Returns:
        The steps, which can be printed as text, LaTeX or JSON.

    Raises:
        InputError: The model, its data or an argument is invalid, or the method does not apply.
    """
    from ccdsl.api.arguments import load_model, settings_from
    from ccdsl.output.explanation import explain_model

    if constraint is not None and not isinstance(constraint, str):
        raise InputError(Diagnostic("bad-argument", 'the constraint must be a name, such as "served[north]"'))
    settings = settings_from(method)
    model = load_model(path_or_text, params)
    return Explanation(explain_model(model, settings, constraint), model.warnings)
