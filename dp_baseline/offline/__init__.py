"""Logged episodes, for learning and evaluating without the environment."""
