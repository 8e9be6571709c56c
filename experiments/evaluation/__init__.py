"""How entrants score on a task."""
