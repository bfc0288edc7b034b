"""Reformulations over finitely many scenarios: samples, observations, or the atoms of a finite distribution."""
