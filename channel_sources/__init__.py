"""Where channel gains come from: one small protocol, and one file for each source."""
