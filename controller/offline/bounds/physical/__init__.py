"""The physical layer's part of the dual function: (19f) over many channel samples, or an upper bound on it."""
