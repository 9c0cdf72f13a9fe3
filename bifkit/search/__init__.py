"""Root finding: the equilibria of flows and the fixed points of maps."""
