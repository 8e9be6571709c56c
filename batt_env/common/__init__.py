"""The small tools that every part needs."""
