"""Stochastic jump processes."""
