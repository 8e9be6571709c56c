"""Models of a market's prices."""
