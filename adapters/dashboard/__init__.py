"""The live web page and the Prometheus metrics."""
