"""Load and solar as daily profiles, moved by Gaussian weather."""
