"""The running peaks: the charges that price them, and their part of the grid."""
