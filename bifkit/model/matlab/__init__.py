"""Reading MATLAB code. It is parsed and followed on symbols, never run."""
