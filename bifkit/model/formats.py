"""Which reader a file or a text goes to."""

from pathlib import Path

from bifkit.archive import PathLike
from bifkit.errors import ModelError
from bifkit.model.sbml.document import MAX_BYTES
from bifkit.model.sbml.reader import read_sbml
from bifkit.model.text.source import content_of, decode, plain_lines, source_of
from bifkit.model.text.transcript import Reading
from bifkit.model.xpp.tables import with_table_files

_FORMATS = {".ode": "xpp", ".xpp": "xpp", ".ode.txt": "xpp", ".xml": "sbml", ".sbml": "sbml"}


def format_of(name: str) -> str:
    """Return the format that the name of a file announces."""
    return next((kind for end, kind in _FORMATS.items() if name.lower().endswith(end)), "bifkit")


def read_file(path: PathLike) -> Reading:
    content = content_of(path, MAX_BYTES + 1)
    name = Path(path).name
    if len(content) > MAX_BYTES:
        raise ModelError(f"{name} is over the limit of {MAX_BYTES:,} bytes.")
    kind = format_of(name)
    text = plain_lines(decode(content, name, has_any_letters=kind == "bifkit"))
    if kind == "sbml" or text.lstrip().startswith(("<?xml", "<sbml")):
        reading = read_sbml(text, name)
    else:
        if kind == "xpp":
            text = with_table_files(text, Path(path).expanduser().parent)
        reading = Reading(source_of(text, name), kind)
    return reading._replace(is_file=True)


def is_file_name(text: str) -> bool:
    is_short = len(text) < 260 and not {"=", ":", "\n"} & set(text[2:])
    return is_short and text.lower().endswith((".txt", *_FORMATS))
