"""Compiled numerics that know nothing of models or curves."""
