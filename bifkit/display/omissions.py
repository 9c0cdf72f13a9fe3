"""The lines that say what an analysis left out of a model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bifkit.display.summary import listing

if TYPE_CHECKING:
    from bifkit.model.model import Model

_MOST_NAMES = 12


def values_text(values: Iterable[tuple[str, float]]) -> str:
    """Return ``a = 1, b = 2``."""
    return listing([f"{name} = {value:.10g}" for name, value in values], _MOST_NAMES)


def remarks_on(core: Model) -> list[str]:
    """Return a line for each way in which an analysed model differs from the whole one."""
    whole = core._whole()
    if whole is core:
        return []
    counters, clocks, held = core._system.omissions  # type: ignore[attr-defined]
    remarks = [f"The clock {name} is taken as the time of the forcing." for name, _ in clocks]
    if counters:
        remarks.append(
            f"States that only count are left out: {listing(counters, _MOST_NAMES)}. They feed "
            "back into nothing, and have no rest state."
        )
    if held:
        sums = [text for text in core.conserved if text not in whole.conserved]
        if sums:
            remarks.append(
                f"{listing(sums, _MOST_NAMES)} {'is' if len(sums) == 1 else 'are'} conserved, "
                "with the total that init gives."
            )
        remarks[-1:] = [" ".join([*remarks[-1:], f"That rests on {values_text(held)}."])]
    return remarks
