"""Control policies: arrays in, a decision out. No sockets, files or clocks."""
