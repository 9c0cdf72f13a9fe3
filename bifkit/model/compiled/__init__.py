"""From expressions and Python functions to machine code, with derivatives."""
