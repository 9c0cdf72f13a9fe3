"""The places where XPPAUT reads one number, and takes the leading digits of whatever it finds."""

import re

from bifkit.model.text.source import Source, normal_name
from bifkit.model.text.syntax import Node, Statement
from bifkit.model.xpp.remarks import Remarks

_NUMBER = re.compile(r"([-+]?) *((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
_ITEM = re.compile(r"([^ ,=]+)(?: *= *((?:[-+] +(?=[0-9.]))?[^ ,]*))?")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]")


def literal(value: float, start: int) -> Node:
    node = Node("number", repr(abs(value)), (), start)
    return Node("negate", "", (node,), start) if value < 0 else node


def leading_number(source: Source, start: int, stop: int, remarks: Remarks) -> Node:
    """Return the number with which a part of a line begins, or 0."""
    text = source.text[start:stop].rstrip(" ;,").lstrip()
    if found := _DECIMAL_COMMA.match(source.text, source.text.find(text, start)):
        raise source.error(
            f"'{found[0]}' looks like a decimal comma or a thousands separator. Write a point, "
            "and no separator.",
            start,
        )
    sign, digits = found.groups() if (found := _NUMBER.match(text)) else ("", "0")
    if not _NUMBER.fullmatch(text):
        message = f"'{text:.40}' is read as {sign}{digits}, as in XPPAUT, which computes no formula"
        remarks.add(source, start, f"{message} here.")
    node = Node("number", digits, (), start)
    return Node("negate", "", (node,), start) if sign == "-" else node


def named_numbers(source: Source, start: int, stop: int, remarks: Remarks) -> list[Statement]:
    """Read ``a=1, b=2 c``. A name alone has the value 0, unless stray text comes before it."""
    entries, is_stray = [], False
    for item in _ITEM.finditer(source.text, start, stop):
        name, has_value = normal_name(item[1].rstrip(";")), item[2] is not None
        is_stray = not name.isidentifier() or (is_stray and not has_value)
        if is_stray and name:
            remarks.add(source, start, f"'{item[0]:.40}' declares nothing, and is skipped.")
        elif name:
            zero = literal(0, item.start())
            value = leading_number(source, *item.span(2), remarks) if has_value else zero
            entries.append(Statement(name, value, item.start()))
    return entries
