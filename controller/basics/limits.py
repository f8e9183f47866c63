"""The largest scenario that the controller takes. docs/scenarios.md lists these."""

FILE_BYTES = 8 << 20
ID_LENGTH = 200
NODES = 5_000
LINKS = 50_000
SESSIONS = 256
EVENTS = 10_000
TONES = 2_048
DEGREE = 512
"""Usable links at one node."""
TABLE_CELLS = 20_000_000
"""Directed usable links times (sinks + sessions + tones), which sets the memory and the time of a slot."""
SLOT_LABEL = 2**63 - 1
SMALLEST, LARGEST = 1e-40, 1e40
"""The range of a positive quantity, within which no product of a few of them overflows."""
