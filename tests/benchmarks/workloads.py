"""Seeded models of any size: rows of normal coefficients, as arrays for the rivals and as files for ccdsl."""

from dataclasses import dataclass

import numpy as np

LEVEL = 0.95
CAP = 10.0  # of each variable
BAND = 50  # a row draws its variables from this many neighbours, which keeps a solver's factors sparse

_DECLARATIONS = """\
set Item = 1..{items}
set Row = 1..{rows}
set Term = 1..{terms}
param profit[Item] = read("profit.csv", column = "profit")
param capacity[Row] = read("capacity.csv", column = "capacity")
param item[Row, Term] = read("item.csv")
param average[Row, Term] = read("average.csv")
param spread[Row, Term] = read("spread.csv")
random use[r in Row, t in Term] ~ {distribution}
var x[Item] >= 0, <= {cap}
maximize total: sum(profit[i] * x[i] for i in Item)
let load[r in Row] = sum(use[r, t] * x[item[r, t]] for t in Term)
"""
_INDIVIDUAL = "chance fits[r in Row]: P(load[r] <= capacity[r]) >= {level}\n"
_JOINT = """\
set Group = 1..{groups}
set Place = 1..{size}
chance fits[g in Group]: P(all(load[{size} * (g - 1) + p] <= capacity[{size} * (g - 1) + p] for p in Place)) >= {level}
"""
NORMAL = "normal(mean = average[r, t], sd = spread[r, t])"


@dataclass(frozen=True, eq=False)
class Rows:
    """Maximise profit @ x, where each row's sum of normal(average, spread) * x[item] stays within its capacity."""

    profit: np.ndarray
    capacity: np.ndarray
    item: np.ndarray  # counted from 0; this and the next two have a line for each row
    average: np.ndarray
    spread: np.ndarray

    @staticmethod
    def generate(rows, items, terms):
        rng = np.random.default_rng(0)
        band = min(BAND, items)
        first = np.arange(rows) * (items - band) // max(rows - 1, 1)
        item = first[:, None] + np.sort(rng.random((rows, band)).argsort(axis=1)[:, :terms], axis=1)
        average = rng.uniform(1, 5, item.shape).round(3)
        spread = (average * rng.uniform(0.1, 0.3, item.shape)).round(3)
        capacity = (average.sum(axis=1) * rng.uniform(2, 4, rows)).round(3)
        return Rows(rng.uniform(1, 10, items).round(3), capacity, item, average, spread)

    def text(self, joint=1, distribution=NORMAL):
        """`joint` rows in a run make one chance constraint."""
        rows, terms = self.item.shape
        template = _DECLARATIONS + (_INDIVIDUAL if joint == 1 else _JOINT)
        sizes = {"items": len(self.profit), "rows": rows, "terms": terms, "groups": rows // joint, "size": joint}
        return template.format(**sizes, distribution=distribution, cap=CAP, level=LEVEL)

    def params(self):
        """What the files hold, to be passed from Python."""
        return vars(self) | {"item": self.item + 1}

    def write(self, folder, joint=1, distribution=NORMAL):
        for name, values in self.params().items():
            titles = [name] if values.ndim == 1 else range(1, values.shape[1] + 1)
            table = np.column_stack([np.arange(1, len(values) + 1), values])
            header = ",".join(map(str, ["label", *titles]))
            np.savetxt(folder / f"{name}.csv", table, fmt="%.10g", delimiter=",", header=header, comments="")
        (folder / "rows.ccm").write_text(self.text(joint, distribution))
        return folder / "rows.ccm"
