"""Bounds from moment generating functions."""
