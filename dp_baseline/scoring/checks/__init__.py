"""The mistakes that would otherwise pass as a score."""
