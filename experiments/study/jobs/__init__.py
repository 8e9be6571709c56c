"""Run jobs here or on a cluster."""
