"""The figures that papers on epidemic models print."""
