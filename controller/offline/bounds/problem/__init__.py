"""The pieces of problem (14) that every method shares: its samples, its sizes and its dual function."""
