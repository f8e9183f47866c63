"""Readers of recorded traces: one file for each format, and the parts that they share."""
