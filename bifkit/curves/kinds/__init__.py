"""The kinds of curve: each supplies conditions and tests."""
