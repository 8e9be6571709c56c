"""A task under a billing rule, whose states are few enough for exact dynamic programming."""
