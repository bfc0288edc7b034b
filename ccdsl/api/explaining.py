"""Explaining a model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ccdsl.api.serialising import document
from ccdsl.diagnostics import Diagnostic, InputError

if TYPE_CHECKING:
    from ccdsl.output.explanation import Section


@dataclass(frozen=True, repr=False)
class Explanation:
    """The steps from each chance constraint to its deterministic rows. `str` gives them as text."""

    _sections: tuple[Section, ...]
    warnings: tuple[Diagnostic, ...] = ()

    def __repr__(self) -> str:
        from ccdsl.output.explanation import as_text

        return as_text(self._sections)

    def to_latex(self) -> str:
        """A whole beamer document."""
        from ccdsl.output.explanation import as_latex

        return as_latex(self._sections)

    def to_json(self) -> str:
        from ccdsl.output.explanation.text import plain

        chance = [
            {
                **{key: getattr(section, key) for key in ("name", "index", "method", "guarantee")},
                "steps": [{"title": step.title, "lines": list(map(plain, step.lines))} for step in section.steps],
            }
            for section in self._sections
        ]
        return document({"chance": chance, "warnings": self.warnings})


def explain(
    path_or_text: str | os.PathLike[str],
    method: str | None = None,
    params: Mapping[str, Any] | None = None,
    constraint: str | None = None,
) -> Explanation:
    """Show how each chance constraint becomes deterministic rows, without solving. Bad input raises `InputError`.

    `constraint` chooses one statement, as "served", or one entry, as "served[north]".
    """
    from ccdsl.api.arguments import load_model, settings_from
    from ccdsl.output.explanation import explain_model

    if constraint is not None and not isinstance(constraint, str):
        raise InputError(Diagnostic("bad-argument", 'the constraint must be a name, such as "served[north]"'))
    settings = settings_from(method)
    model = load_model(path_or_text, params)
    return Explanation(explain_model(model, settings, constraint), model.warnings)
