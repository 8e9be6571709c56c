"""One module for each publisher. Its `recognise` gives a `Layout`, or None for the table of another."""
