"""The type of the boxes that the back ends give to bound propagation."""

from ccdsl.model.operators.intervals import Interval as Interval
