"""How deep to follow period doublings, and where a cascade of them ends."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bifkit.continuation.curve import Stop
from bifkit.curves.systems.cycles.ends import VERY_UNSTABLE
from bifkit.results.axis import VISIBLE, Axis
from bifkit.results.branch import Branch

FULL_DEPTH = 2  # so many doublings deep, unstable cycles are followed too
_TIGHT = 0.5 * VISIBLE
_MOST_LIMITS = 5
_USUAL_INTERVALS = 100  # a cascade of cycles with larger meshes is left further from its limit
_MOST_DEPTH = 10
FEIGENBAUM = 4.669201609


@dataclass(frozen=True)
class Lineage:
    """How a branch was reached."""

    depth: int = 0  # in period doublings
    flips: tuple[float, ...] = ()  # the parameter's value at each, while the cycle was stable

    @property
    def is_deep(self) -> bool:
        return self.depth > FULL_DEPTH

    def doubled(self, value: float, was_stable: bool) -> "Lineage":
        return Lineage(self.depth + 1, (*self.flips, value) if was_stable else ())


@dataclass
class Cascades:
    """Decides which doublings to follow, and keeps what becomes of the others."""

    axis: Axis
    doublings: int | None
    tails: list[tuple[float, float, int]] = field(default_factory=list)  # last PD, limit, count
    unexplored: list[float] = field(default_factory=list)

    def descend(self, parent: Branch, index: int, lineage: Lineage) -> Lineage | None:
        """Return the lineage of the cycles born at a PD, or None if they are not to be followed."""
        value = float(parent._records.x(index)[0])
        child = lineage.doubled(value, bool(parent.stable[max(index - 1, 0) : index + 2].any()))
        if not self.is_worth_leaving(parent, index, child):
            return None
        if self.doublings is not None:
            is_wanted = child.depth <= self.doublings
        elif len(child.flips) < 2:
            is_wanted = bool(child.flips) or not child.is_deep
        else:
            # The gaps between doublings shrink by Feigenbaum's ratio.
            limit = value + (value - child.flips[-2]) / (FEIGENBAUM - 1)
            cost = max(1.0, len(parent._site(index).orbit().widths) / _USUAL_INTERVALS) ** 2
            is_visible = (
                self.axis.apart(value, limit) > VISIBLE * cost and child.depth <= _MOST_DEPTH
            )
            if is_visible or not child.is_deep:
                return child
            self.tails.append(
                (value, min(max(limit, self.axis.low), self.axis.high), len(child.flips))
            )
            return None
        if not is_wanted:
            self.unexplored.append(value)
        return child if is_wanted else None

    def is_remote(self, parent: Branch, index: int) -> bool:
        """Tell whether the cycles born at a point can wait, as their parent is unstable there."""
        is_stable = parent.stable[max(index - 1, 0) : index + 2].any()
        return self.doublings is None and parent.periodic and not is_stable

    def is_worth_leaving(self, parent: Branch, index: int, lineage: Lineage) -> bool:
        """Tell whether to follow the cycles that are born at a point of a branch.

        By default those are left that start very unstable, or on a fold too tight to see. There
        is no end of them, and the audit finds any that become stable.
        """
        site, values = parent._site(index), parent._records.unknowns(0, 1)[:, 0]
        if self.doublings is not None or not parent.periodic:
            return True
        folds = (row for row, kind in parent._kinds.items() if kind in ("LP", "LPC"))
        beside = [
            row
            for row in folds
            if not any(min(row, index) < k < max(row, index) for k in parent._kinds)
        ]
        beside += [
            row for row, stop in zip((0, -1), parent._trace.stops) if stop == Stop.LONG_PERIOD
        ]
        if len(lineage.flips) == 1:  # no cascade leads here, so the stable stretch itself must show
            stable, rows = parent._stable_steps(), sorted({0, len(parent) - 1, *parent._kinds})
            beside += [
                row
                for a, b in pairwise(rows)
                if stable[a] and index in (a, b)
                for row in {a, b} - {index}
            ]
        is_tight = site.kind == "PD" and any(
            self.axis.apart(values[row], values[index]) < _TIGHT for row in beside
        )
        limit = VERY_UNSTABLE if lineage.depth > 1 else VERY_UNSTABLE**2
        if is_tight or np.abs(site.spectrum).max() > limit:
            self.unexplored.append(float(values[index]))
            return False
        return True

    def largest_multiplier(self, lineage: Lineage) -> float:
        """Return how unstable a branch may become before it is left: the deeper, the sooner."""
        if self.doublings is not None or not lineage.depth:
            return np.inf
        return VERY_UNSTABLE**2 ** max(FULL_DEPTH + 1 - lineage.depth, 0)

    def summary(self) -> str:
        """Return one line on the cascades, or "" if there are none."""
        limits = dict.fromkeys(f"{limit:.5g}" for _, limit, _ in sorted(self.tails))
        if not limits:
            return ""
        more = len(limits) - _MOST_LIMITS
        places = ", ".join([*limits][:_MOST_LIMITS]) + f" and {more} more values" * (more > 0)
        return (
            f"Period doublings accumulate at {self.axis.name} = {places}. They are "
            "shown until they are too close together to see."
        )
