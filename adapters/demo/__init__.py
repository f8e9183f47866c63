"""A daemon, a source and a subscriber on the paper's network, in one command."""
