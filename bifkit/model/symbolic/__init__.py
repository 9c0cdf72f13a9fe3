"""Algebra on sympy expressions at a bounded cost."""
