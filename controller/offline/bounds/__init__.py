"""Certified lower and upper bounds on the optimum of problem (14)."""
