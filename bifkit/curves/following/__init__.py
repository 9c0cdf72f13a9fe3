"""Running the loop along a curve, in both directions."""
