"""Checking a followed curve, and closing and explaining its ends."""
