"""One affine function: as a leaf of the expression graph, and as a dictionary, which is quickest for small ones."""

from collections.abc import Iterable
from dataclasses import dataclass

from ccdsl.arrays import Floats, Ints

ABSENT = -1  # in a term: no random variable, or no decision variable

Form = dict[int, float]  # variable to coefficient; ABSENT to the constant
ONE: Form = {ABSENT: 1.0}


@dataclass(frozen=True, eq=False)
class Affine:
    """A leaf: the sum of the terms `coefficient * random variable * variable`, either factor possibly ABSENT."""

    random: Ints
    variable: Ints
    coefficient: Floats


def leaf_form(leaf: Affine) -> Form:
    form: Form = {}
    for variable, coefficient in zip(leaf.variable.tolist(), leaf.coefficient.tolist(), strict=True):
        if coefficient:
            form[variable] = form.get(variable, 0.0) + coefficient
    return form


def combine(terms: Iterable[tuple[float, Form]]) -> Form:
    total: Form = {}
    for weight, form in terms:
        for variable, coefficient in form.items():
            total[variable] = total.get(variable, 0.0) + weight * coefficient
    return total


def minus(left: Form, right: Form) -> Form:
    return combine(((1.0, left), (-1.0, right)))


def is_constant(form: Form) -> bool:
    return len(form) == (ABSENT in form)


def ratio_of(form: Form, other: Form) -> float | None:
    """The number that `other` is multiplied by to give `form`, if there is one."""
    if not form or form.keys() != other.keys() or not all(other.values()):
        return None
    ratios = [form[variable] / other[variable] for variable in form]
    return ratios[0] if max(ratios) - min(ratios) <= 1e-14 * abs(ratios[0]) else None
