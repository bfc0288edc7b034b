"""Elaboration: resolves names, expands sets, reads data and checks the rules, to turn a syntax tree into a `Model`."""

from ccdsl.frontend.elaborate.options import method_spec
from ccdsl.frontend.elaborate.statements import elaborate

__all__ = ["elaborate", "method_spec"]
