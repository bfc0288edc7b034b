"""Names, sets, data and checks: a syntax tree to a Model."""

from ccdsl.frontend.elaborate.options import method_spec
from ccdsl.frontend.elaborate.statements import elaborate

__all__ = ["elaborate", "method_spec"]
