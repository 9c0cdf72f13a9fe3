"""The long-run regime of orbits, at one point or over a grid of parameters."""
