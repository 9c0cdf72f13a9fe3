"""Which reader a file or a text goes to."""

from pathlib import Path

from bifkit.archive import PathLike
from bifkit.errors import FileError
from bifkit.model.text.source import MAX_CHARACTERS, decode, source_of, too_long
from bifkit.model.text.transcript import Reading


def read_file(path: PathLike) -> Reading:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(4 * MAX_CHARACTERS + 1)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot read {path!s:.200}: {cause}.") from None
    name = Path(path).name
    if len(content) > 4 * MAX_CHARACTERS:
        raise too_long(name)
    language = "xpp" if name.lower().endswith((".ode", ".xpp", ".ode.txt")) else "bifkit"
    return Reading(source_of(decode(content, name), name), language, is_file=True)


def is_file_name(text: str) -> bool:
    return (
        len(text) < 260 and not {"=", ":", "\n"} & set(text[2:]) and text[-4:] in (".ode", ".txt")
    )
