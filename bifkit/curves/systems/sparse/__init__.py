"""Equilibria of large systems, with sparse algebra."""
