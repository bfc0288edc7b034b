"""Step-by-step derivations of how chance constraints and statistics are reformulated, as text or as LaTeX slides."""

from ccdsl.output.explanation.account import explain_model
from ccdsl.output.explanation.latex import as_latex
from ccdsl.output.explanation.steps import Section
from ccdsl.output.explanation.text import as_text

__all__ = ["Section", "as_latex", "as_text", "explain_model"]
