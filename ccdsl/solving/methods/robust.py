"""`robust`: an uncertainty set, sized in one of the four ways of Li (2015, chapter 2)."""

from dataclasses import replace

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations.base import Arguments, Context, Method, Reformulation, Tuning
from ccdsl.reformulations.individual.assumptions import need_independence, need_ranges, need_risk
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.mgf_to_exponential_cone import chernoff_form
from ccdsl.reformulations.individual.uncertainty_set_to_conic import SHAPES, UncertaintySet
from ccdsl.solving.methods.by_inequality import JOINT_PARAMETERS, plan_by_rows
from ccdsl.solving.methods.parameters import Numbers, Parameter


def _form(rows: AffineInequalities, arguments: Arguments) -> InequalityForm:
    size = arguments["size"]
    if not isinstance(size, str):
        return UncertaintySet(rows, arguments["shape"], size, a_priori_holds=False)
    need_risk(rows)
    if size == "a_priori":
        need_ranges(rows)
        need_independence(rows)
        hint = "`size = iterative` and `size = optimal` need no symmetry"
        symmetric = rows.per_slot(lambda distribution: distribution.symmetric()) == 1
        rows.require(symmetric, "{} is not symmetric", hint, claim="each law is symmetric about its mean")
    return UncertaintySet(rows, arguments["shape"], None, a_priori_holds=size == "a_priori")


def _lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    plan = plan_by_rows("robust", _form, constraint, context, arguments)
    if arguments["size"] == "optimal":
        return [replace(plan.reformulation(), tuning=Tuning(scan=True))]
    if arguments["size"] != "iterative":
        return [plan.reformulation()]
    bound = chernoff_form(plan.rows)

    def a_posteriori(point: Floats) -> Floats:
        return plan.factors.risk_of(bound.needed_risks(point), len(constraint))

    return [replace(plan.reformulation(), tuning=Tuning(a_posteriori, guarantee="safe"))]


ROBUST = Method(
    "robust",
    _lower,
    {
        "shape": Parameter("ellipsoid", tuple(SHAPES)),
        "size": Parameter(
            "a_priori", ("a_priori", "iterative", "optimal"), Numbers("a number, 0 or more", lambda size: size >= 0)
        ),
        **JOINT_PARAMETERS,
    },
)
