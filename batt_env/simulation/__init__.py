"""How a step runs: the simulator, what an agent sees of it, and its compiled kernels."""
