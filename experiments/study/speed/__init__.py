"""The measures of `battbench speed`."""
