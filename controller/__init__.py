"""The mathematics and the daemon. Nothing here imports `channel_sources` or `adapters`."""
