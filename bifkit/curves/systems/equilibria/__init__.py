"""Equilibria and fixed points, with dense algebra."""
