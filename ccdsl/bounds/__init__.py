"""Bounds on the model as written, and the causes of infeasibility and unboundedness."""
