"""The systems: each supplies equations, their linear solve, a spectrum and its adaptation."""
