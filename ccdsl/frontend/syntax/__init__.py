"""Text to a syntax tree with spans."""

from ccdsl.frontend.syntax import tree
from ccdsl.frontend.syntax.parser import collector_paused, parse, parse_expression, parse_method

__all__ = ["collector_paused", "parse", "parse_expression", "parse_method", "tree"]
