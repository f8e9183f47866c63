"""Live streams: a node's process, the emulated air, and a testbed of both."""
