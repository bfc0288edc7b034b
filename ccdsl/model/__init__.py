"""The intermediate representation: variables, expressions, events and chance constraints."""

from ccdsl.model.expressions import ABSENT, Affine, Apply, Expr, Power, Samples, Sum
from ccdsl.model.index import Index, Label
from ccdsl.model.linear import Linear
from ccdsl.model.model import (
    ChanceConstraint,
    GuaranteeKind,
    IndexedVariable,
    MethodSpec,
    Model,
    Objective,
    Options,
    OrdinaryConstraint,
    Sense,
    Statistic,
    StatisticKind,
    Variables,
    WrittenComparison,
)
from ccdsl.model.randomness import DERIVED, Derived, Randomness, Source
from ccdsl.model.rows import Rows

__all__ = [
    "ABSENT",
    "DERIVED",
    "Affine",
    "Apply",
    "ChanceConstraint",
    "Derived",
    "Expr",
    "GuaranteeKind",
    "Index",
    "IndexedVariable",
    "Label",
    "Linear",
    "MethodSpec",
    "Model",
    "Objective",
    "Options",
    "OrdinaryConstraint",
    "Power",
    "Randomness",
    "Rows",
    "Samples",
    "Sense",
    "Source",
    "Statistic",
    "StatisticKind",
    "Sum",
    "Variables",
    "WrittenComparison",
]  # fmt: skip
