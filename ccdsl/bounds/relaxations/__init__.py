"""Relaxations of chance constraints: each inequality alone at the whole risk, and all of them under one risk budget.

`pieces` defines a piece, its slack and its scale; `risk_curves` its usage; and `hull` the volume of an entry.
"""
