"""How often `bifkit.diagram` is right on random models. docs/validation.md gives the method."""
