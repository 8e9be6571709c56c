"""Dynamic programming under a market's day-ahead prices."""
