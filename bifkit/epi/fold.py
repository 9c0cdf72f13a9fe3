"""The endemic branch that leaves the threshold, and how far back it reaches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import bifkit
from bifkit.errors import ConvergenceError
from bifkit.model.model import Model

if TYPE_CHECKING:
    from bifkit.results.branch import Branch
    from bifkit.results.point import Point

_REACHES = (4.0, 1e2, 1e4, 1e7)  # how far to look for the fold, as factors on the threshold


def endemic_branch(
    near: Model,
    name: str,
    value: float,
    infected: Sequence[str],
    limits: tuple[float, float] | None,
    backwards: int,
    max_step: float | None = None,
) -> Branch:
    """Follow the endemic equilibria from the threshold `value` of the parameter `name`.

    `near` starts at the infection-free equilibrium just beside the threshold. `backwards` is the
    side, 1 or -1, on which a fold is sought, or 0. Without `limits` the range grows to hold it.
    """
    domain = dict(near.domain) | {x: (0.0, near.domain[x][1]) for x in infected}
    near = Model._from_system(near._system, near.params, near.init, domain)
    gap = 2 * abs(near.params[name] - value)
    healthy = bifkit.continue_equilibria(near, {name: (value - gap, value + gap)})
    if not (crossings := healthy.special("BP")):
        raise ConvergenceError(
            f"No endemic branch was found to leave {name} = {value:.6g}. Try find_equilibria there."
        )
    start = min(crossings, key=lambda point: abs(point[name] - value))
    if limits is not None:
        return bifkit.continue_equilibria(start, {name: limits}, max_step=max_step)
    for reach in _REACHES:
        low, high = sorted((0.0, reach * value if value else reach))
        branch = bifkit.continue_equilibria(start, {name: (low, high)})
        far = math.copysign(high - low, value)
        if backwards * far <= 0 or np.abs(branch[name]).max() < 0.999 * abs(far):
            break
    return branch


def last_fold(branch: Branch, name: str, backwards: int) -> Point | None:
    """Return the fold beyond which the branch has no points, if there is one."""
    fold = max(branch.special("LP"), key=lambda point: backwards * point[name], default=None)
    ends = backwards * branch[name][[0, -1]]
    return fold if fold is not None and backwards * fold[name] >= ends.max() else None
