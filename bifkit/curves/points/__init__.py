"""Single points of a computed curve: solving for them, naming and comparing them."""
