"""Many orbits at once, each with its tangent vectors."""
