"""Local solvers for programs with smooth constraints, which are known only by their values and gradients."""
