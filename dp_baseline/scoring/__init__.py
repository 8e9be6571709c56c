"""How good a policy is: calling it as it was trained, and measuring it against the optimum."""
