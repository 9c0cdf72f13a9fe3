"""What can be computed from a selected point, and the line of Python that does the same."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from bifkit.analysis.bifurcations import continue_bifurcation, curves_from
from bifkit.analysis.cycles import continue_cycles
from bifkit.analysis.equilibria import continue_equilibria
from bifkit.continuation.curve import Stop
from bifkit.curves.following.extension import MOVABLE_ENDS
from bifkit.curves.systems.problem import Ranges
from bifkit.results.branch import Branch
from bifkit.results.point import Point

_WIDENING = 0.5  # of a range, each time that one of its ends is passed
_BORN = {"H": "the cycles born here", "PD": "the doubled cycles"}
_CROSSING = ("BP", "BPC")


class Move(NamedTuple):
    """One call that returns a branch."""

    what: str  # in words, after "Enter:"
    code: str
    run: Callable[[], Branch]
    extends: int | None = None  # the number of the branch that the result replaces


def literal(ranges: Ranges) -> str:
    pairs = (
        f"{json.dumps(name, ensure_ascii=False)}: ({float(low)!r}, {float(high)!r})"
        for name, (low, high) in ranges.items()
    )
    return f"{{{', '.join(pairs)}}}"


def _call(
    what: str, function: Callable[..., Branch], point: Point, code: str, ranges: Ranges, **more: str
) -> Move:
    options = "".join(f', {name}="{value}"' for name, value in more.items())
    line = f"bk.{function.__name__}({code}, {literal(ranges)}{options})"
    return Move(what, line, partial(function, point, ranges, **more))


def in_one_parameter(point: Point, code: str, ranges: Ranges) -> Move:
    """Return the branch that is born at a point, or crosses there, or else the point's own."""
    role, (name,) = point._site.role, ranges
    is_hopf = not point._site.problem.on_circle and bool(point._site.critical_pairs())
    is_cycle = point.period is not None or is_hopf or role in _BORN
    own = "cycles" if is_cycle else "equilibria"
    what = "the branch that crosses here" if role in _CROSSING else f"the {own} through here"
    function = continue_cycles if is_cycle else continue_equilibria
    return _call(f"{_BORN.get(role, what)}, in {name}", function, point, code, ranges)


def along_curve(point: Point, code: str, ranges: Ranges) -> Move:
    """Return the point's own curve in two parameters."""
    return _call(f"its curve in {' and '.join(ranges)}", continue_bifurcation, point, code, ranges)


def births(point: Point, code: str, ranges: Ranges) -> list[Move]:
    """Return the other branches or curves that begin at a point, within its own `ranges`."""
    site = point._site
    if len(ranges) == 1:
        is_birth = point.kind in (*_BORN, *_CROSSING)
        return [in_one_parameter(point, code, ranges)] if is_birth else []
    if not point.kind:
        return []
    # At an HH, "H" asks for the Hopf curve that the point was not found on.
    own = None if len(site.critical_pairs()) > 1 else site.problem.kind.name
    return [
        _call(f"the {kind} curve", continue_bifurcation, point, code, ranges, kind=kind)
        for kind in curves_from(site)
        if kind != own
    ]


def onwards(branch: Branch, number: int, code: str, index: int) -> list[Move]:
    """Return the extension of a branch, if the point is an end that can be passed."""
    if index not in (0, len(branch) - 1):
        return []
    stop = branch._trace.stops[index > 0]
    if stop not in MOVABLE_ENDS:
        return []
    if stop != Stop.RANGE:
        return [Move("further along the branch", f"{code}.extend()", branch.extend, number)]
    gaps = {
        (name, side): abs(branch[name][index] - ends[side]) / (ends[1] - ends[0])
        for name, ends in branch.ranges.items()
        for side in (0, 1)
    }
    name, side = min(gaps, key=gaps.__getitem__)
    wider = {name: _widened(branch.ranges[name], side)}
    what = f"further, to {name} = {wider[name][side]:g}"
    return [Move(what, f"{code}.extend({literal(wider)})", partial(branch.extend, wider), number)]


def _widened(bounds: tuple[float, float], side: int) -> tuple[float, float]:
    """Move one end outwards. It halts at zero once, since most parameters keep their sign."""
    old = bounds[side]
    new = float(f"{old + _WIDENING * (old - bounds[1 - side]):.12g}")
    new = 0.0 if old * new < 0 else new
    return (bounds[0], new) if side else (new, bounds[1])
