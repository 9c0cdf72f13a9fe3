"""Following single runs until it is clear where they end."""
