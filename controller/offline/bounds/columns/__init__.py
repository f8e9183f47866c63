"""Column generation, for networks whose scheduler is exact."""
