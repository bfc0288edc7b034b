"""The methods that give each inequality a form, and allocate a joint constraint's risk among its inequalities."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.log_transform import DEFAULT_PIECES, log_transformed
from ccdsl.algorithms.risk_allocation import Allocated
from ccdsl.algorithms.tuning import tuned
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.reformulations.individual.bounded_to_soc import HoeffdingForm
from ccdsl.reformulations.individual.closed_forms import convolution_form
from ccdsl.reformulations.individual.deviation_to_linear import Hillier, OlsonSwenseth, Seppala
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.mgf_to_exponential_cone import bernstein_form, chernoff_form
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm
from ccdsl.reformulations.individual.rays_to_linear import RAY_ORDERS
from ccdsl.reformulations.individual.uncertainty_set_to_conic import SHAPES, UncertaintySet
from ccdsl.reformulations.joint.joint_to_individual import RiskAllocation
from ccdsl.solving.methods.base import Arguments, Method, Numbers, Parameter, for_any_event

MakeForm = Callable[[AffineInequalities, Arguments], InequalityForm]

_SPLITS = ("equal", "sequential", "optimal")
_PIECES = Numbers("a whole number from 1 to 1000", lambda count: 1 <= count <= 1000, whole=True)
JOINT_PARAMETERS = {"combine": Parameter(None, ("union", "product")), "split": Parameter(None, _SPLITS)}
_LOG_TRANSFORM = {"split": Parameter(None, (*_SPLITS, "log_transform")), "pieces": Parameter(None, numbers=_PIECES)}
_SEGMENTS = {"segments": Parameter(6, numbers=_PIECES)}
_ORDER = {"order": Parameter(2, ("adaptive",), Numbers("1, 2, 3", lambda order: order in RAY_ORDERS, whole=True))}
_SIZES = ("a_priori", "iterative", "optimal")
_UNCERTAINTY_SET = {
    "shape": Parameter("ellipsoid", tuple(SHAPES)),
    "size": Parameter("a_priori", _SIZES, Numbers("a number, 0 or more", lambda size: size >= 0)),
}


def equal_allocation(
    name: str, make_form: MakeForm, constraint: ChanceConstraint, context: Context, arguments: Arguments
) -> RiskAllocation:
    combine, split = arguments["combine"], arguments["split"] or "optimal"
    return RiskAllocation.equal(name, lambda part: make_form(part, arguments), constraint, context, combine, split)


def form_method(name: str, make_form: MakeForm, parameters: Mapping[str, Parameter] | None = None) -> Method:
    """A method for any linear event, from a form for one inequality."""

    def treat(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
        allocation = equal_allocation(name, make_form, constraint, context, arguments)
        if allocation.split == "log_transform":
            return [log_transformed(allocation, arguments["pieces"] or DEFAULT_PIECES)]
        if arguments.get("pieces"):
            raise NotApplicable("`pieces` belongs to `split = log_transform`")
        return [Allocated(allocation)]

    return for_any_event(Method(name, treat, {**JOINT_PARAMETERS, **(parameters or {})}))


def _uncertainty_set(inequalities: AffineInequalities, arguments: Arguments) -> InequalityForm:
    size = arguments["size"]
    if size not in _SIZES:
        return UncertaintySet(inequalities, arguments["shape"], size, a_priori_holds=False)
    inequalities.require_positive_risk()
    if size == "a_priori":
        inequalities.require_ranges()
        inequalities.require_independence()
        is_symmetric = inequalities.per_term(lambda distribution: distribution.symmetric()) == 1
        hint = "`size = iterative` and `size = optimal` need no symmetry"
        claim = "each distribution is symmetric about its mean"
        inequalities.require(is_symmetric, "{} is not symmetric", hint, claim=claim)
    return UncertaintySet(inequalities, arguments["shape"], None, a_priori_holds=size == "a_priori")


def _robust(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    """An uncertainty set, sized in one of the four ways of Li (2015, chapter 2)."""
    allocation = equal_allocation("robust", _uncertainty_set, constraint, context, arguments)
    if arguments["size"] == "iterative":
        needed_risks = chernoff_form(allocation.inequalities).needed_risks
        risk_of = partial(allocation.groups.risk_of, count=len(constraint))
        return [tuned(Allocated(allocation), risk_bound=lambda point: risk_of(needed_risks(point)))]
    return [tuned(Allocated(allocation), scans=True) if arguments["size"] == "optimal" else Allocated(allocation)]


CHEBYSHEV = form_method("chebyshev", lambda inequalities, _: ChebyshevForm(inequalities), _LOG_TRANSFORM)
CHERNOFF = form_method("chernoff", lambda inequalities, _: chernoff_form(inequalities), _LOG_TRANSFORM)
CONVOLUTION = form_method("convolution", lambda inequalities, _: convolution_form(inequalities))
ANALYTIC_METHODS = (
    CHEBYSHEV,
    CHERNOFF,
    form_method("hoeffding", lambda inequalities, _: HoeffdingForm(inequalities), _LOG_TRANSFORM),
    form_method("bernstein", lambda inequalities, _: bernstein_form(inequalities)),
    replace(
        form_method("ray", lambda inequalities, given: RAY_ORDERS[given["order"]](inequalities), _ORDER),
        variants=tuple(f"order={order}" for order in RAY_ORDERS),
    ),
    form_method("olson_swenseth", lambda inequalities, _: OlsonSwenseth(inequalities)),
    form_method("seppala", lambda inequalities, given: Seppala(inequalities, given["segments"]), _SEGMENTS),
    form_method("hillier", lambda inequalities, given: Hillier(inequalities, given["segments"]), _SEGMENTS),
    for_any_event(
        Method("robust", _robust, {**_UNCERTAINTY_SET, **JOINT_PARAMETERS}, tuple(f"size={size}" for size in _SIZES))
    ),
    CONVOLUTION,
)
