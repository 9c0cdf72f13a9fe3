"""CSV in which a name stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

# Where a spreadsheet would start a formula. In many countries it splits cells at semicolons.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=['\s]*[-+=@])")


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before a string that a spreadsheet would run. Numbers are left alone."""
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def csv_bytes(header: Iterable[str], columns: Iterable[Sequence[Any]]) -> bytes:
    """Return a table as UTF-8, with every digit of each number."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(zip(*(map(_as_text, column) for column in columns), strict=True))
    return text.getvalue().encode()
