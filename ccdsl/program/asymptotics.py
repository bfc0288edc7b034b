"""The type of the growth rates that the back ends give to an improving curve."""

from ccdsl.model.operators.series import Order as Order
