"""Cycles that keep a symmetry, or stay in an invariant subspace, at their branch points."""
