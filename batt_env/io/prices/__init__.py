"""Electricity market prices, from the files that exchanges and system operators publish."""
