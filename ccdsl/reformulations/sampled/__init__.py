"""Methods that work from draws or observations."""
