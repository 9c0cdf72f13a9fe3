"""The first pass over an .ode file: joining lines, dropping comments and expanding arrays."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from bifkit.model.text.source import MAX_CHARACTERS, Source, neighbour, source_of
from bifkit.model.text.tokens import plain_signs
from bifkit.model.xpp.remarks import Remarks, unsupported

_RANGE = re.compile(r"\[ *(-?[0-9]{1,9}) *\.{2,3} *(-?[0-9]{1,9}) *\]")
_SUBSCRIPT = re.compile(r"\[([^\[\]]*)\]")
_INDEX = re.compile(r"(-?[0-9]{1,9})|j(?:([-+*])([0-9]{1,9}))?")
_DONE = re.compile(r"(d|do|don|done)[.;!]*( [^=]*)?", re.IGNORECASE)
_LIKE_DONE = re.compile(r"d[^ =/'(]*( +[^ =('/].*)?", re.IGNORECASE)  # to XPPAUT, any word with d
_EQUATION = re.compile(r"(?:'|/dt|\+ *1 *\)) *=", re.IGNORECASE)
_ARRAY_START = re.compile(r"(?<=\]\(0\)) *=")
_INTEGRAL = re.compile(r"(?<!\w)int *(\[[^\]]{0,40}\] *)?\{", re.IGNORECASE)
_MOST_LINES = 20_000
_INCLUDE = re.compile(r"\s*#include\s+(?:\./)?(\w[\w.+-]*)\s*")
_INCLUDE_END = re.compile(r"(?m)^#?done")
_INCLUDE_RULE = "#include is read only for a file in the same folder that includes no other."


def with_includes(source: Source, folder: Path) -> Source:
    """Put in each included file of the folder. Its lines take the number of the #include."""
    rows: list[tuple[int, str]] = []
    size = len(source.text)
    for number, line in enumerate(source.text.split("\n"), 1):
        named = _INCLUDE.fullmatch(line) if size <= MAX_CHARACTERS else None
        text = neighbour(folder, named[1]) if named else None
        size += len(text or "")
        parts = [line] if text is None else _INCLUDE_END.split(text)[0].split("\n")
        rows += [(number, part) for part in parts]
    text = source_of("\n".join(row for _, row in rows), source.name).text
    return Source(text, source.name, tuple(number for number, _ in rows))


def expand(source: Source, remarks: Remarks) -> Source:
    """Return the statements of a file, one to a line, with arrays written out.

    XPPAUT computes the start of an array, unlike any other. That is marked as ``x1(0):=``.
    """
    lines: list[str] = []
    numbers: list[int] = []
    size = 0
    for indices, block in _blocks(source, remarks):
        for index in indices or [None]:
            for number, line in block:
                lines.append(_subscripted(Source(line, source.name, (number,)), index))
                numbers.append(number)
                size += len(line)
                if size > MAX_CHARACTERS or len(lines) > _MOST_LINES:
                    raise Source(line, source.name, (number,)).error(
                        f"with its arrays written out, the file is over the limit of "
                        f"{_MOST_LINES:,} lines or {MAX_CHARACTERS:,} characters.",
                        0,
                    )
    return Source("\n".join(lines), source.name, tuple(numbers))


def _blocks(
    source: Source, remarks: Remarks
) -> Iterator[tuple[range | None, list[tuple[int, str]]]]:
    """Yield groups of numbered lines, each with the indices for which it is repeated."""
    opening, indices, block = None, None, []
    for number, line in _statements(source, remarks):
        here, found = Source(line, source.name, (number,)), _RANGE.search(line)
        is_mark = line.lstrip().startswith("%")
        if is_mark and opening:
            yield indices if block else None, block
            opening, block = None, []
        elif is_mark and not (found and line[: found.start()].strip() == "%"):
            continue  # some authors write comments so, and XPPAUT passes over them
        elif found:
            if opening:
                raise here.error("an array cannot stand inside a %[..] block.", found.start())
            first, last = int(found[1]), int(found[2])
            indices = range(first, last + 1) or range(first, last - 1, -1)
            if len(indices) > _MOST_LINES:
                raise here.error(f"an array has at most {_MOST_LINES:,} values.", found.start())
            if is_mark:
                opening = here
            else:
                yield indices, [(number, _ARRAY_START.sub(":=", line.replace(found[0], "[j]")))]
        elif opening:
            block.append((number, line))
        else:
            yield None, [(number, line)]
    if opening:
        raise opening.error("this block is never closed by a line with %.", 0)


def _statements(source: Source, remarks: Remarks) -> Iterator[tuple[int, str]]:
    """Yield each statement up to `done`, with the number of its first line."""
    lines = zip(source.lines or count(1), plain_signs(source.text).split("\n"))
    has_equation = False
    for number, line in lines:
        pieces, cut = [], False
        while "\\" in line:  # XPPAUT joins at a backslash wherever it stands, even in a comment
            head, _, rest = line.partition("\\")
            pieces.append(head)
            cut = cut or bool(rest.strip())
            line = next(lines, (0, ""))[1]
            if cut and line.strip()[:1] not in ("", "#", '"'):
                remarks.add(
                    Source(head, source.name, (number,)),
                    0,
                    "what follows the backslash is dropped and the next line is joined to this "
                    "one, as in XPPAUT.",
                )
        line = "".join([*pieces, line])
        here = Source(line, source.name, (number,))
        if line.lstrip().startswith("#include"):
            raise here.error(_INCLUDE_RULE, line.index("#"))
        if line.lstrip().startswith('"'):
            continue
        line = line.partition("#")[0].rstrip()
        if _DONE.fullmatch(line.lstrip()):
            return
        if has_equation and _LIKE_DONE.fullmatch(line.lstrip()):
            remarks.add(here, 0, "XPPAUT takes this line for 'done', so the rest is not read.")
            return
        has_equation = has_equation or bool(_EQUATION.search(line))
        if found := _INTEGRAL.search(line):
            raise unsupported(here, "an integral (a Volterra equation)", found.start())
        if line.strip().lower() not in ("", "end"):  # "end" is common, and does nothing in XPPAUT
            yield number, line


def _subscripted(line: Source, index: int | None) -> str:
    def value(match: re.Match[str]) -> str:
        form = _INDEX.fullmatch(match[1].replace(" ", ""))
        if form and form[1]:
            result = int(form[1])
        elif form and index is not None:
            step = int(form[3] or 0)
            result = index * step if form[2] == "*" else index + (-step if form[2] == "-" else step)
        else:
            raise line.error(
                "a subscript is a number or, in an array, one of [j], [j+1], [j-1] and [j*2].",
                match.start(),
            )
        if result < 0 and re.match(r"\w", line.text[match.start() - 1 : match.start()]):
            raise line.error(
                f"this subscript is {result} for j = {index}, which XPPAUT would subtract. "
                "Write the first equation on its own.",
                match.start(),
            )
        return str(result)

    return _SUBSCRIPT.sub(value, line.text)
