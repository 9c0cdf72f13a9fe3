"""Adaptive integration of one orbit."""
