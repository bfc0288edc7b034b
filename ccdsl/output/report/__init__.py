"""Reports of results: for the terminal, as HTML, and as CSV or xlsx tables."""
