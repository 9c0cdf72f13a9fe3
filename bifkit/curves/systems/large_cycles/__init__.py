"""Cycles of flows with many states and a sparse Jacobian."""
