"""The largest trace that is read. docs/traces.md lists these."""

LINKS = 100_000
CELLS = 4_000_000
"""Links times tones: the gains of one slot."""
SLOT_GAP = 1_000_000
"""Between two slot numbers that follow each other in a file."""
EMPTY_SLOTS = 10_000_000
"""In all of those gaps together."""
SLOTS = 10**10
"""After resampling."""
LINE_LENGTH = 4 << 20
PREAMBLE_LINES = 1_000
BLANK_LINES = 1_100_000
"""In a row. A spreadsheet can save 2^20 empty rows."""
WHOLE_ARRAY_BYTES = 2 << 30
"""An array that cannot be streamed: a MATLAB variable, or a NumPy array in Fortran order."""
GAIN = 1e100
