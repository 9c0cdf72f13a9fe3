"""Computer algebra at a bounded cost, and its results in LaTeX. Nothing here knows of models."""
