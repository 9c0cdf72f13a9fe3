"""What users get back: points, branches and diagrams."""
