"""The best policy: dynamic programming on stored energy, running peak and weather, with bounds."""
