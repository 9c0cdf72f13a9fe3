"""The calls that find and continue solutions."""
