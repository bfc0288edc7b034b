"""The methods that are one form for one row, under the names and arguments that a model uses."""

from ccdsl.reformulations.individual.bounded_to_soc import HoeffdingForm
from ccdsl.reformulations.individual.deviation_to_linear import Hillier, OlsonSwenseth, Seppala
from ccdsl.reformulations.individual.mgf_to_exponential_cone import bernstein_form, chernoff_form
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm
from ccdsl.reformulations.individual.rays_to_linear import RAY_ORDERS
from ccdsl.solving.methods.by_inequality import LOG_TRANSFORM_PARAMETERS, row_method
from ccdsl.solving.methods.parameters import Numbers, Parameter

_ORDER = Parameter(2, ("adaptive",), Numbers("1, 2, 3", lambda order: order in RAY_ORDERS, whole=True))
_SEGMENTS = Parameter(6, numbers=Numbers("a whole number from 1 to 1000", lambda count: 1 <= count <= 1000, whole=True))

CHEBYSHEV = row_method("chebyshev", lambda rows, _: ChebyshevForm(rows), LOG_TRANSFORM_PARAMETERS)
CHERNOFF = row_method("chernoff", lambda rows, _: chernoff_form(rows), LOG_TRANSFORM_PARAMETERS)
HOEFFDING = row_method("hoeffding", lambda rows, _: HoeffdingForm(rows), LOG_TRANSFORM_PARAMETERS)
BERNSTEIN = row_method("bernstein", lambda rows, _: bernstein_form(rows))
RAY = row_method("ray", lambda rows, given: RAY_ORDERS[given["order"]](rows), {"order": _ORDER})
OLSON_SWENSETH = row_method("olson_swenseth", lambda rows, _: OlsonSwenseth(rows))
SEPPALA = row_method("seppala", lambda rows, given: Seppala(rows, given["segments"]), {"segments": _SEGMENTS})
HILLIER = row_method("hillier", lambda rows, given: Hillier(rows, given["segments"]), {"segments": _SEGMENTS})
