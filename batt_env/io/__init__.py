"""Readers for users' own files."""

from batt_env.io.weather import read_weather

__all__ = ["read_weather"]
