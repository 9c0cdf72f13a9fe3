"""From model text to compiled functions."""
