"""Translating between the daemon's messages and other programs'."""
