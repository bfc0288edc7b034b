"""Cumulant generating functions of the independent summands of an inequality, and their conic forms."""
