"""The text of the box in which a second parameter is chosen: NAME, or NAME = LOW : HIGH."""

from contextlib import suppress

from bifkit.curves.systems.problem import Ranges
from bifkit.errors import ArgumentError
from bifkit.explorer.work import Work
from bifkit.results import arguments

_USUAL_FACTORS = (0.25, 2.0)  # of a parameter's value: the ends of the range that is offered


def _usual_range(work: Work, name: str) -> tuple[float, float]:
    if any(name in space for space in work.spaces):
        return work.ranges([name])[name]
    value = work.origin._core.params.get(name, 0.0)
    low, high = sorted(float(f"{value * factor:.2g}") for factor in _USUAL_FACTORS)
    return (low, high) if value else (-1.0, 1.0)


def next_offer(work: Work, first: str, text: str) -> str:
    """Return the text for the parameter after the one in `text`, leaving out `first`."""
    names = [name for name in work.origin._core.params if name != first]
    if not names:
        raise ArgumentError("The model has no other parameter.")
    current = text.partition("=")[0].strip()
    name = names[(names.index(current) + 1) % len(names) if current in names else 0]
    low, high = _usual_range(work, name)
    return f"{name} = {low:.12g} : {high:.12g}"


def chosen_range(work: Work, text: str) -> Ranges:
    """Return the checked range that a text stands for."""
    name, _, ends = (part.strip() for part in text.replace("\N{MINUS SIGN}", "-").partition("="))
    bounds: tuple[float, ...] = ()
    with suppress(ValueError):
        bounds = tuple(map(float, ends.split(":"))) if ends else _usual_range(work, name)
    if not name or len(bounds) != 2:
        raise ArgumentError(
            "Press Second parameter, or type one into the box as NAME or NAME = LOW : HIGH."
        )
    return arguments.ranges(work.origin._core, {name: bounds}, (1,))
