"""Deterministic forms of statistics: exact where there is one, and else on samples."""
