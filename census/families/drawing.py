"""Random values with three digits, as a modeller would type them."""

import numpy as np

Rng = np.random.Generator


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def between(rng: Rng, low: float, high: float) -> float:
    """Return a value whose logarithm is uniform."""
    return rounded(low * (high / low) ** rng.random())


def values(rng: Rng, **given: float | tuple[float, float]) -> dict[str, float]:
    """Return a value for each name that has a range, and the others as they are."""
    return {k: between(rng, *v) if isinstance(v, tuple) else v for k, v in given.items()}
