"""Integration towards an equilibrium, as a start for Newton's method."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.dynamics.integration.run import Run, initial_state
from bifkit.model.model import Model

_STEPS_A_LOOK = 40
_MOST_LOOKS = 500
_NEVER = 1e200


def settle(model: Model) -> NDArray[Any] | None:
    """Return all the states where the orbit from the initial state comes to rest, or None.

    It is at rest once every state either stays within 1e-6 of itself, or has all but vanished
    and still falls, through twice the time that it took to get there. The effort is bounded.
    """
    run = Run(model, initial_state(model), tolerance=1e-7)
    peak, anchor, since = np.abs(run.state), run.state, 0.0
    for looks, (times, states) in enumerate(run.slices(_NEVER, _STEPS_A_LOOK)):
        sizes = np.abs(states).max(axis=0)
        peak = np.maximum(peak, sizes)
        still = np.abs(states - anchor).max(axis=0) <= 1e-6 * np.abs(anchor)
        if not (still | ((sizes <= 1e-12 * peak) & (np.abs(states[-1]) <= sizes))).all():
            anchor, since = run.state, run.t
        elif times[-1] >= 2 * since and not run.failure:
            return run.state
        if looks >= _MOST_LOOKS:
            return None
    return run.state if not run.failure and np.abs(run.state).max() < 1e100 else None
