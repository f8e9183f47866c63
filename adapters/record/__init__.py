"""Writing the daemon's decisions, and what they were decided from, to files that survive a kill."""
