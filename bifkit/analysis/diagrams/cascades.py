"""How deep to follow period doublings, and where a cascade of them ends."""

from dataclasses import dataclass, field

from bifkit.results.axis import VISIBLE, Axis
from bifkit.results.branch import Branch

FULL_DEPTH = 2  # so many doublings deep, every branch is followed all the way
_MOST_DEPTH = 10
_FEIGENBAUM = 4.669201609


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
        if self.doublings is not None:
            is_wanted = child.depth <= self.doublings
        elif len(child.flips) < 2:
            is_wanted = bool(child.flips) or not child.is_deep
        else:
            # The gaps between doublings shrink by Feigenbaum's ratio.
            limit = value + (value - child.flips[-2]) / (_FEIGENBAUM - 1)
            is_visible = self.axis.apart(value, limit) > VISIBLE and child.depth <= _MOST_DEPTH
            if is_visible or not child.is_deep:
                return child
            self.tails.append(
                (value, min(max(limit, self.axis.low), self.axis.high), len(child.flips))
            )
            return None
        if not is_wanted:
            self.unexplored.append(value)
        return child if is_wanted else None

    def summary(self) -> str:
        """Return one line on the cascades, or "" if there are none."""
        limits = dict.fromkeys(f"{limit:.5g}" for _, limit, _ in sorted(self.tails))
        if not limits:
            return ""
        return (
            f"Period doublings accumulate at {self.axis.name} = {', '.join(limits)}. They are "
            "shown until they are too close together to see."
        )
