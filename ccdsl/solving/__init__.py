"""A solve from end to end: the choice of methods, the driver of algorithms, the incumbent and the result."""
