"""Tracing a Python function, written for solve_ivp or odeint, into equations."""
