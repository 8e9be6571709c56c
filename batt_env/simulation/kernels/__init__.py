"""Compiled code of the environments. Python validates; these fill arrays."""
