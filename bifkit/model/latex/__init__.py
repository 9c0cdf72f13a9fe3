"""Reading equations that are pasted from LaTeX."""
