"""A grid of runs, into one table that also records how far the sweep has come."""
