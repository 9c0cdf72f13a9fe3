"""The first point and direction of each kind of curve."""
