"""Tariffs in the JSON of OpenEI's Utility Rate Database."""
