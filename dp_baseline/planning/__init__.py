"""The best dispatch for a known net load, and the cost of one step, which the solver shares."""
