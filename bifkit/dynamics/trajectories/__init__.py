"""Simulated time courses, and what is read off them."""
