"""The system of orbits that connect saddles."""
