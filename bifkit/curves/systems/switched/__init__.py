"""The systems of a model with switches. Each stretch of a curve keeps to smooth pieces."""
