"""Periodic orbits, by collocation."""
