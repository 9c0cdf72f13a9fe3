"""The linear relations that hold along every orbit, and the states that they remove."""
