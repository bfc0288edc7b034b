"""Choosing how a joint constraint's risk is divided among its inequalities."""
