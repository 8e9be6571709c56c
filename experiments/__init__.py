"""The commands behind `battbench`."""
