"""Fadecast: real-time control of coded wireless multicast. The names in `__all__` are the public API."""
