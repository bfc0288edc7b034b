"""Bounds on the optimum of the model as written, and proofs that it is infeasible."""
