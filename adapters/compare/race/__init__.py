"""Fadecast against stock Wi-Fi in ns-3, on the same channel and the same packets. docs/race.md gives the method."""
