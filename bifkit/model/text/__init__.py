"""The model language: from text to trees of expressions, and back."""
