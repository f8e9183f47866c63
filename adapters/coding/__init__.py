"""Real bytes over the controller's decisions, by random linear network coding."""
