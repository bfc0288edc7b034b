"""Loops that take a solution and find a better one."""
