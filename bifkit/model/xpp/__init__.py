"""Reading XPPAUT's .ode files."""
