"""The epidemiologist's tools: R0, and the bifurcation at R0 = 1."""

from bifkit.epi.invasion import Threshold, threshold
from bifkit.epi.reproduction import ReproductionNumber, r0

__all__ = ["ReproductionNumber", "Threshold", "r0", "threshold"]
