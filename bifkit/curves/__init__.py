"""The systems (equilibria, cycles) and the kinds of curve that the one loop follows."""
