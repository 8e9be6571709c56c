"""One module for each kind of meter file."""
