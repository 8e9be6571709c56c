"""Load and solar as a finite Markov chain, counted from a meter."""
