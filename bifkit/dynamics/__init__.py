"""Time courses: integration, Lyapunov exponents, scans and jump processes."""
