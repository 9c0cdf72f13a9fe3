"""Diagrams in two parameters: the search for curves, its checks, and the regions between."""
