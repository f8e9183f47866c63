"""The daemon: sockets, the slot loop and the state file. Clients import `wire` and `security`, which need no numba."""
