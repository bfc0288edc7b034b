"""The deterministic problem behind a solve, with names, for other solvers and modelling tools."""
