"""All complex roots of a polynomial system, by following paths from those of another."""
