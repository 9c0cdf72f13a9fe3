"""The kinds of system: from text, from a Python function, and with transport in age."""
