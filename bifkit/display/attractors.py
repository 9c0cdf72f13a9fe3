"""A region's attractors in words."""

from collections import Counter
from collections.abc import Iterable

_PLURALS = {
    "equilibrium": "equilibria",
    "cycle": "cycles",
    "torus": "tori",
    "chaos": "chaotic attractors",
}
_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")


def attractors_text(attractors: Iterable[str]) -> str:
    """Return words such as "two equilibria" or "equilibrium or cycle"."""
    counts, words = Counter(attractors), []
    for kind, plural in _PLURALS.items():
        if (count := counts[kind]) > 1:
            words.append(f"{_NUMBERS[count - 2] if count < 10 else count} {plural}")
        elif count:
            words.append(kind)
    return " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "no attractor"
