"""From a market's real prices to a scenario's market."""
