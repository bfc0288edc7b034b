"""Local search for a linear model under a finite distribution, over the scenarios that fail or over whole plans."""
