"""The epidemiologist's tools: R0, the bifurcation at R0 = 1, and age structure."""

from bifkit.epi.age import age_model, age_profile
from bifkit.epi.cohort import age_r0
from bifkit.epi.endemic import endemic_polynomial
from bifkit.epi.invasion import Threshold, threshold
from bifkit.epi.reproduction import ReproductionNumber, r0

__all__ = [
    "ReproductionNumber",
    "Threshold",
    "age_model",
    "age_profile",
    "age_r0",
    "endemic_polynomial",
    "r0",
    "threshold",
]
