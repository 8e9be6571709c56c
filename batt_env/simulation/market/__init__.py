"""Each episode's month of market prices, and the part of it that an agent sees."""
