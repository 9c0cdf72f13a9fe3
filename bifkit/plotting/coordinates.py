"""What an axis of a branch plot can show, and its values along a branch."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from bifkit.errors import ArgumentError
from bifkit.plotting.circles import Circle, circle_of
from bifkit.plotting.names import typeset

if TYPE_CHECKING:
    from bifkit.results.branch import Branch

_EXTREME = re.compile(r"\s*(max|min)\s*\((.*)\)\s*", re.DOTALL)


@runtime_checkable
class Quantity(Protocol):
    """A named number that is defined along a branch, such as the result of ``epi.r0``."""

    @property
    def name(self) -> str: ...

    def along(self, branch: Branch) -> np.ndarray: ...


Coordinate = str | Quantity


def choose(
    x: Coordinate | None, y: Coordinate | None, free: tuple[str, ...], first_state: str
) -> tuple[Coordinate, Coordinate]:
    """Fill in the axes that were left out: the free parameters, then the first state."""
    for given in (x, y):
        if given is not None and not isinstance(given, str | Quantity):
            raise ArgumentError(
                f"An axis must be a name, an expression in quotes or the result of epi.r0, not "
                f'{type(given).__name__}. Try .plot("{free[0]}", "{first_state}", ax=ax).'
            )
    spare = [name for name in (*free, first_state) if name not in (x, y)]
    x = spare.pop(0) if x is None else x
    y = spare.pop(0) if y is None else y
    return x, y


def name_of(coordinate: Coordinate) -> str:
    return coordinate if isinstance(coordinate, str) else coordinate.name


def label_of(coordinate: Coordinate) -> str:
    """Return the text for the axis. A quantity's name is a label, which the user may typeset."""
    name = name_of(coordinate)
    return typeset(name) if isinstance(coordinate, str) or name.isidentifier() else name


def values_along(branch: Branch, coordinate: Coordinate) -> list[np.ndarray]:
    """Return the values at the branch's points.

    That is one array; or a cycle's maximum and minimum; or, for a map, all its values in falling
    order. An angle that goes round gives the two ends of its lap.
    """
    if not isinstance(coordinate, str):
        return [np.asarray(coordinate.along(branch), dtype=float)]
    extreme = _EXTREME.fullmatch(coordinate)
    if extreme and _is_one_argument(extreme[2]):
        return [branch.max(extreme[2]) if extreme[1] == "max" else branch.min(extreme[2])]
    if not branch.periodic or coordinate in branch.model.params or _uses_period(branch, coordinate):
        return [branch[coordinate]]
    if lap := swept_lap(branch, coordinate):
        return [np.full(len(branch), end) for end in (lap.start + lap.period, lap.start)]
    highest, lowest = branch.max(coordinate), branch.min(coordinate)
    constant = np.allclose(highest, lowest, rtol=1e-12, atol=0, equal_nan=True)
    if constant:
        return [highest]
    if branch.model.is_map:
        iterates = np.array([point.orbit[coordinate][:-1] for point in branch])
        return list(np.sort(iterates).T[::-1])
    return [highest, lowest]


def peaks_of(coordinate: str) -> tuple[str, float]:
    """Return the expression whose peaks an axis shows, and the sign that they have on it."""
    extreme = _EXTREME.fullmatch(coordinate)
    if extreme and _is_one_argument(extreme[2]):
        return (extreme[2], 1.0) if extreme[1] == "max" else (f"-({extreme[2]})", -1.0)
    return coordinate, 1.0


def swept_lap(branch: Branch, coordinate: Coordinate) -> Circle | None:
    """Return the lap of an angle that takes every value on each cycle of a flow."""
    lap = circle_of(branch.model, coordinate)
    return lap if lap and not branch.model.is_map and coordinate in branch[0].winding else None


def wrapping_lap(branch: Branch, coordinate: Coordinate) -> Circle | None:
    """Return the lap into which the values along a branch must be wrapped, if any."""
    return None if swept_lap(branch, coordinate) else circle_of(branch.model, coordinate)


def applies_to(branch: Branch, coordinate: Coordinate) -> bool:
    """Say whether the branch has such values: equilibria have no period."""
    return branch.periodic or not (isinstance(coordinate, str) and _uses_period(branch, coordinate))


def _uses_period(branch: Branch, text: str) -> bool:
    model = branch.model
    users_own = "period" in (*model.states, *model.params, *model.definitions)
    return not users_own and re.search(r"\bperiod\b", text) is not None


def _is_one_argument(text: str) -> bool:
    """Tell the inside of ``max(x + y)`` from that of ``max(x, y)`` or ``max(x) - min(x)``."""
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth < 0 or (depth == 0 and character == ","):
            return False
    return True
