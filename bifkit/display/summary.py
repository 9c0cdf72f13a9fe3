"""A title, a table and some notes, written out as text or as HTML; and how numbers print."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape

_WIDTH = 100
_PLAIN_DIGITS = 6
_MOST_DIGITS = 12
_LEFT = ' style="text-align: left"'


@dataclass
class Summary:
    """What there is to say about an object. The first row of `table` is its header."""

    title: str
    table: list[list[str]] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)

    def text(self, body: Sequence[str] = ()) -> str:
        """Return plain text, with the lines of `body` after the title."""
        lines = [self.title, *(f"  {line}" for line in body)]
        widths = [max(map(len, column)) for column in zip(*self.table)]
        for row in self.table:
            lines.append("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
        margin = max((len(name) for name, _ in self.notes), default=0)
        for name, note in self.notes:
            start = f"  {name:{margin}}  "
            lines += textwrap.wrap(
                note,
                _WIDTH,
                initial_indent=start,
                subsequent_indent=" " * len(start),
                break_long_words=False,
                break_on_hyphens=False,
            )
        return "\n".join(lines).replace("\xa0", " ")

    def html(self, body: str = "") -> str:
        """Return HTML, with `body`, which is HTML already, after the title."""
        parts = [f"<p><b>{escape(self.title)}</b></p>", body]
        if self.table:
            header, *rows = self.table
            cells = "".join(_row(row, "td") for row in rows)
            parts.append(
                f"<table><thead>{_row(header, 'th')}</thead><tbody>{cells}</tbody></table>"
            )
        if self.notes:
            parts.append(f"<table>{''.join(_row(note, 'td') for note in self.notes)}</table>")
        return f"<div>{''.join(parts)}</div>"


def _row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}{_LEFT}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def number(value: object) -> str:
    """Return a real or complex number to six digits, and anything else as it prints."""
    if isinstance(value, complex):
        if value.imag == 0:
            return number(value.real)
        return f"{value.real + 0.0:.{_PLAIN_DIGITS}g}{value.imag:+.{_PLAIN_DIGITS}g}i"
    return f"{value + 0.0:.{_PLAIN_DIGITS}g}" if isinstance(value, float) else str(value)


def supported(value: float, error: float | None) -> str:
    """Return a number down to the last decimal place that is no smaller than its error.

    Zeros at the end are kept, since they too are known. With no estimate, give six digits.
    """
    if error is None or not math.isfinite(error) or not math.isfinite(value):
        return number(float(value))
    if abs(value) <= error:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    last = math.ceil(math.log10(error)) if error > 0 else leading - _MOST_DIGITS
    digits = min(max(leading - last + 1, 1), _MOST_DIGITS)
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def assignments(pairs: Iterable[tuple[str, str]], most: int) -> str:
    """Return ``a = 1, b = 2``, such that no pair is broken over two lines."""
    return listing([f"{name}\xa0=\xa0{value}" for name, value in pairs], most)


def listing(items: Sequence[str], most: int) -> str:
    """Join the first items with commas, and say how many more there are."""
    rest = [f"and {len(items) - most} more"] if len(items) > most else []
    return ", ".join([*items[:most], *rest])


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return ``1 point`` or ``2 points``."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"
