"""Methods for one row that is affine in its random numbers."""
