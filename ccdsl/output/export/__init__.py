"""Exports the deterministic equivalent or approximation of a model, with names, to other solvers and tools."""
