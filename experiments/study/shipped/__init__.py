"""How the shipped tasks were made."""
