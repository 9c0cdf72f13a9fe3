"""Numbering special points, and looking them up."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from bifkit.errors import ArgumentError
from bifkit.results.point import Point

KINDS = (
    *("LP", "BP", "H", "LPC", "BPC", "PD", "NS", "CP", "BT", "GH", "ZH", "HH", "SNT"),
    *("CPC", "GPD", "CH", "R1", "R2", "R3", "R4", "LPPD", "LPNS", "PDNS", "NSNS"),
    *("HOM", "HET", "SNIC", "NSS", "DRL", "NCH"),
)


def label_of(kind: str, number: int) -> str:
    """Return "H1"; a kind that ends in a digit gets "R2_1"."""
    return f"{kind}{'_' * kind[-1].isdigit()}{number}"


def numbered(kinds: Iterable[str]) -> list[str]:
    """Return "H1", "H2", ..., counting each kind by itself."""
    counts: dict[str, int] = {}
    labels = []
    for kind in kinds:
        counts[kind] = counts.get(kind, 0) + 1
        labels.append(label_of(kind, counts[kind]))
    return labels


def of_kind(points: Iterable[Point], kind: str | None) -> list[Point]:
    if kind is not None and kind not in KINDS:
        raise ArgumentError(
            f"{kind!r} is no kind of special point. The kinds are {', '.join(KINDS)}."
        )
    return [point for point in points if kind in (None, point.kind)]


class Finder:
    """Returns the special point with a label: ``point("H1")``, or ``point["H1"]`` with Tab."""

    def __init__(self, points: Callable[[], Sequence[Point]]) -> None:
        self._points = points

    def __call__(self, label: str) -> Point:
        points = self._points()
        # A bare kind will do where it is unambiguous, and "R21" for "R2_1".
        matches = [p for p in points if label in (p.label, p.label.replace("_", ""), p.kind)]
        if len(matches) != 1:
            labels = ", ".join(point.label for point in points)
            there = f"The labels are {labels}" if points else "There are no special points here"
            problem = "names several points" if matches else "is not the label of a point"
            raise ArgumentError(f"{label!r} {problem}. {there}.")
        return matches[0]

    __getitem__ = __call__

    def _ipython_key_completions_(self) -> list[str]:
        return [point.label for point in self._points()]

    def __dir__(self) -> list[str]:
        return self._ipython_key_completions_()

    def __getattr__(self, label: str) -> Any:
        if label.startswith("_") or label not in dir(self):
            raise AttributeError(label)
        return self(label)
