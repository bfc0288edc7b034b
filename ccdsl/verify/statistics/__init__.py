"""The check of statistics, and of the constraints and the objective that hold them."""
