"""XPP's tables: functions that interpolate between evenly spaced values."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bifkit.errors import BifkitError
from bifkit.model.text.source import MAX_CHARACTERS, neighbour
from bifkit.model.text.syntax import Node, difference
from bifkit.model.xpp.numbers import literal

MOST_VALUES = 20_000  # of a table from a file
MOST_PIECES = 2_000  # of one that is looked up at a variable place

_FROM_FILE = re.compile(
    r'(?im)^([ \t]*ta[a-z]*[ \t]+\w+[ \t]+)"?(?:\./)?(\w[\w.+-]*)"?[ \t]*(#.*)?$'
)
_HEAD = re.compile(r"([is]?)([0-9]{1,9})")


class Values(NamedTuple):
    """A table from a file. Its `kind` is "" for straight lines, "i" for steps, "s" for cubics."""

    kind: str
    low: float
    step: float
    heights: list[float]

    def piece_at(self, x: float) -> int:
        return math.floor(min(max((x - self.low) / self.step, -2), len(self.heights) - 1))

    def piece(self, k: int, x: Node) -> Node:
        """Return the formula from knot k to the next. Beyond the ends, all kinds are straight."""
        y, last, start = self.heights, len(self.heights) - 2, x.start
        if self.kind == "i" and -1 <= k <= last:
            return literal(y[max(k, 0)], start)
        k = min(max(k, 0), last)
        factors = [y[k + 1] - y[k]]
        if self.kind == "s" and 0 < k < last:
            a, b, c, d = y[k - 1 : k + 3]
            factors = [(3 * (b - c) + d - a) / 6, (a + c) / 2 - b, c - d / 6 - b / 2 - a / 3]
        share = _steps(x, self.low + k * self.step, self.step)
        result = literal(factors[0], start)
        for factor in [*factors[1:], y[k]]:
            result = _of("sum", _of("product", result, share), literal(factor, start))
        return result

    def formula(self, x: Node) -> Node:
        def among(first: int, last: int) -> Node:
            if first == last:
                return self.piece(first, x)
            middle = (first + last + 1) // 2  # halving keeps a long table shallow
            is_below = _of("compare", x, literal(self.low + middle * self.step, x.start), text="<")
            return _of("if", is_below, among(first, middle - 1), among(middle, last))

        count = len(self.heights)
        return among(-2, count - 1) if self.kind == "i" else among(0, count - 2)


def values_of(words: list[str]) -> Values | None:
    """Read a count, the two ends and the heights, or return None if the words are not those."""
    head = _HEAD.fullmatch(words[0]) if words else None
    if not head or not 2 <= int(head[2]) <= min(len(words) - 3, MOST_VALUES):
        return None
    try:
        low, high, *heights = numbers = [float(word) for word in words[1 : int(head[2]) + 3]]
    except ValueError:
        return None
    step = (high - low) / (len(heights) - 1)
    # The bound leaves room for the sums in `piece`.
    is_sound = step > 0 and all(abs(number) < 1e300 for number in numbers)
    return Values(head[1], low, step, heights) if is_sound else None


def sampled(formula: Callable[[Node], Node], count: int, low: Node, high: Node, x: Node) -> Node:
    """Return the straight lines through a formula's values at `count` knots."""
    start = x.start
    step = _of("product", difference(high, low), _of("invert", literal(count - 1, start)))
    place = _of("product", difference(x, low), _of("invert", step))
    inside = _of("xpp", place, literal(0.5, start), text="max")
    knot = _of("xpp", _of("xpp", inside, literal(count - 1.5, start), text="min"), text="flr")
    left, right = (
        formula(_of("sum", low, _of("product", _of("sum", knot, literal(k, start)), step)))
        for k in (0, 1)
    )
    return _of("sum", left, _of("product", difference(right, left), difference(place, knot)))


def with_table_files(text: str, folder: Path) -> str:
    """Write each table that lies in `folder` into its line, so that a saved model needs no file."""
    room = MAX_CHARACTERS - len(text)

    def filled(line: re.Match[str]) -> str:
        nonlocal room
        try:
            rows = (neighbour(folder, line[2]) or "").split("\n") if room > 0 else []
        except BifkitError:
            return line[0]
        words = [word for row in rows for word in row.split()[:1]]
        if not (table := values_of(words)):
            return line[0]
        numbers = " ".join(words[: len(table.heights) + 3])
        room -= len(numbers) + 2
        return f"{line[1]}= {numbers}" if room > 0 else line[0]

    return _FROM_FILE.sub(filled, text)


def _steps(x: Node, origin: float, step: float) -> Node:
    return _of(
        "product", difference(x, literal(origin, x.start)), _of("invert", literal(step, x.start))
    )


def _of(kind: str, *parts: Node, text: str = "") -> Node:
    return Node(kind, text, parts, parts[0].start)
