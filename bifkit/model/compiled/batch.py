"""Dense linear algebra with the Jacobians at many points at once."""

import numpy as np

from bifkit.kernels.struct import Matrix, Stack


def newton_steps(jacobians: Stack, residuals: Matrix) -> Matrix:
    """Return ``-inv(J) f`` at one point or many, or NaN where J is singular or not finite."""
    with np.errstate(all="ignore"):
        regular = np.abs(np.linalg.slogdet(jacobians)[1]) < np.inf
    steps = np.full_like(residuals, np.nan)
    steps[regular] = -np.linalg.solve(jacobians[regular], residuals[regular][..., None])[..., 0]
    return steps
