"""Finding all the branches of a diagram, and checking them by other means."""
