"""One run as a self-contained page of figures."""
