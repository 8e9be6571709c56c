"""Compiled code of the battery solver. Python validates; these fill arrays."""
