"""Model text as people save it: decoding, the limits on its size, and errors that point into it."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from bifkit.archive import PathLike
from bifkit.errors import FileError, ModelError

MAX_CHARACTERS = 300_000
MAX_STATES = 2_000
MAX_NESTING = 60

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LINE_ENDS = re.compile("\r\r\n|\r\n|[\r\x0b\x0c\x85\u2028\u2029]")
_SHOWN = 50  # characters on each side of the place of an error


@dataclass(frozen=True)
class Source:
    """A text, and what to call it in an error.

    If the text was expanded from a file, `lines` holds the line in the file of each of its lines.
    """

    text: str
    name: str = ""
    lines: tuple[int, ...] = ()

    def line_of(self, offset: int) -> int:
        position = self.text.count("\n", 0, offset)
        return self.lines[position] if self.lines else position + 1

    def error(self, message: str, offset: int) -> ModelError:
        """Return an error that gives the line and column of `offset` and shows the place."""
        column = offset - self.text.rfind("\n", 0, offset) - 1
        line = self.text[offset - column : offset + _SHOWN].partition("\n")[0]
        line = "".join(character if character.isprintable() else " " for character in line)
        start = max(column - _SHOWN, min(column, len(line) - len(line.lstrip())))
        place = f"line {self.line_of(offset)}, column {column + 1}"
        place = f"{self.name}, {place}" if self.name else place.capitalize()
        picture = f"\n    {line[start:].rstrip()}\n    {' ' * (column - start)}^"
        return ModelError(f"{place}: {message}{picture}")


def source_of(text: str, name: str = "") -> Source:
    """Return the text with plain line ends and without the marks that editors add."""
    if len(text) > MAX_CHARACTERS:
        raise too_long(name)
    return Source(plain_lines(text), name)


def plain_lines(text: str) -> str:
    return _LINE_ENDS.sub("\n", text.lstrip("\ufeff").rstrip("\x1a"))


def too_long(name: str) -> ModelError:
    return ModelError(
        f"{name or 'The text'} is over the limit of {MAX_CHARACTERS:,} characters. "
        "Use Model.from_function for a system of that size."
    )


def content_of(path: PathLike, most: int) -> bytes:
    """Return the first bytes of a file."""
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(most)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot read {path!s:.200}: {cause}.") from None


def neighbour(folder: Path, name: str) -> str | None:
    """Return the text of a file that a model names, if that lies in the model's own folder."""
    path = folder / name
    try:
        if not path.is_file() or path.resolve().parent != folder.resolve():
            return None
    except (OSError, ValueError):
        return None
    return plain_lines(decode(content_of(path, 8 * MAX_CHARACTERS), name))


def decode(content: bytes, name: str, has_any_letters: bool = False) -> str:
    """Return the text of a file in UTF-8, -16 or -32, or with comments in any 8-bit code page.

    `has_any_letters` is for a format whose names may hold letters beyond ASCII.
    """
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:
        # Equations are mostly ASCII, so the zero bytes tell the byte order of unmarked UTF-16.
        even, odd = content[::2].count(0), content[1::2].count(0)
        if max(even, odd) < len(content) / 8:
            number = content.count(b"\n", 0, content.index(0)) + 1
            raise ModelError(
                f"{name} is not a text file: line {number} holds a zero byte. "
                "If it is a saved result, use bifkit.load."
            )
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ModelError(f"{name} is damaged or is not text. Save it as UTF-8.") from None
    # The code page is unknown. Signs are read as Western, but a letter could be any letter.
    text = content.decode("cp1252", errors="replace")
    if not has_any_letters:
        return text
    source = source_of(text, name)
    for line in re.finditer(r'^[^#"\n]*', source.text, re.MULTILINE):
        for offset, character in enumerate(line[0], line.start()):
            if character.isalpha() and not character.isascii() and character != "µ":
                raise source.error(
                    "the file is not UTF-8, so this letter cannot be identified. Save it as UTF-8.",
                    offset,
                )
    return source.text


def normal_name(name: str) -> str:
    """Return the one spelling of look-alike letters, the same that Python uses for keywords."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest known name, or nothing if none is near."""
    spellings: dict[str, str] = {}
    for candidate in islice(known, 5_000):
        spellings.setdefault(_spelled_out(candidate), candidate)
    nearest = difflib.get_close_matches(_spelled_out(name), spellings, n=1, cutoff=0.6)
    return f" Did you mean '{spellings[nearest[0]]}'?" if nearest else ""


def _spelled_out(name: str) -> str:
    """Make `Beta`, `beta` and `β` equal."""
    words = (unicodedata.name(character, "").split() for character in name[:60])
    letters = (
        word[-1].replace("LAMDA", "LAMBDA") if word[:1] == ["GREEK"] else character
        for character, word in zip(name, words)
    )
    return "".join(letters).lower()


def listed(names: Iterable[str], most: int = 20) -> str:
    """Return names for a message."""
    shown = list(islice(names, most + 1))
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most)) or "none"
