"""Results in words and tables, built on the public API alone."""
