"""How a running daemon is doing, for the terminal and the dashboard alike."""
