"""Rows that every feasible point satisfies: each row alone, and all under one budget of risk."""
