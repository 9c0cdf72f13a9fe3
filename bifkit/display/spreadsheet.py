"""CSV in which a name stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

# Where a spreadsheet would start a formula. In many countries it splits cells at semicolons.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=['\s]*[-+=@])")


def _as_text(cells: Sequence[Any]) -> Sequence[Any]:
    """Put an apostrophe before each string that a spreadsheet would run. Numbers are left alone."""
    words = (cell for cell in set(cells) if isinstance(cell, str))
    changed = {word: safe for word in words if (safe := _FORMULA.sub("'", word)) != word}
    return [changed.get(cell, cell) for cell in cells] if changed else cells


def csv_bytes(header: Iterable[str], columns: Iterable[Sequence[Any]]) -> bytes:
    """Return a table as UTF-8, with every digit of each number."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_as_text(list(header)))
    writer.writerows(zip(*map(_as_text, columns), strict=True))
    return text.getvalue().encode()
