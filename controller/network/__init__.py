"""Scenarios, topology changes, and the hypergraph as arrays."""
