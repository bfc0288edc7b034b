"""Random expressions in two variables, and boxes for them."""

from math import inf

from hypothesis import strategies as st

from ccdsl.model import Power
from tests.backends.programs import call, leaf, total

NUMBERS = st.sampled_from([1, -1, 0, 2, -2, 0.5, 3])
EXPRESSIONS = st.recursive(
    st.builds(leaf, NUMBERS, NUMBERS, NUMBERS) | st.builds(leaf, st.just(0), st.just(0), NUMBERS),
    lambda inner: (
        st.builds(Power, inner, st.sampled_from([2, 0.5, -1, -2, -0.5, 0.3, 1.5, 3, 4, 1, 0]))
        | st.builds(call, st.sampled_from(["abs", "exp", "log"]), inner)
        | st.builds(call, st.sampled_from(["product", "divide", "min", "max"]), inner, inner)
        | st.builds(total, st.tuples(NUMBERS, inner), st.tuples(NUMBERS, inner))
    ),
    max_leaves=4,
)
BOXES = st.sampled_from([(-2, 2), (0, 2), (0.5, 3), (-3, -0.5), (-1, 0), (0, inf), (-inf, inf)])
