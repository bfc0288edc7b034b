"""Reformulations of events with `or`, `any` or `count`."""
