"""Weather files: one module for each format."""
