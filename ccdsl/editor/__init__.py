"""Results in a notebook: the `%%ccm` magic, and data frames."""
