"""A model near an infection-free state: which state, which terms, and the matrices F and V."""
