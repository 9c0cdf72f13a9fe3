"""Which reader a file or a text goes to."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bifkit.archive import PathLike
from bifkit.errors import ModelError
from bifkit.model.latex.reader import check_raw, is_latex, read_latex
from bifkit.model.matlab.reader import is_matlab, read_matlab
from bifkit.model.sbml.document import MAX_BYTES
from bifkit.model.sbml.reader import read_sbml
from bifkit.model.systems.textual import read
from bifkit.model.text.source import Source, content_of, decode, plain_lines, source_of
from bifkit.model.text.transcript import Reading
from bifkit.model.values import name_of
from bifkit.model.xpp.lines import with_includes
from bifkit.model.xpp.tables import with_table_files

_FORMATS = {".ode": "xpp", ".xpp": "xpp", ".ode.txt": "xpp", ".xml": "sbml", ".sbml": "sbml"}
_FORMATS |= {".m": "matlab", ".m.txt": "matlab", ".tex": "latex"}


def format_of(name: str) -> str:
    """Return the format that the name of a file announces, or "text"."""
    return next((kind for end, kind in _FORMATS.items() if name.lower().endswith(end)), "text")


def read_file(path: PathLike, params: Any, init: Any) -> Reading:
    content = content_of(path, MAX_BYTES + 1)
    name, folder = Path(path).name, Path(path).expanduser().parent
    if len(content) > MAX_BYTES:
        raise ModelError(f"{name} is over the limit of {MAX_BYTES:,} bytes.")
    kind = format_of(name)
    is_xml = content.lstrip().startswith((b"<?xml", b"<sbml"))
    text = plain_lines(decode(content, name, has_any_letters=kind == "text" and not is_xml))
    if kind == "sbml" or text.lstrip().startswith(("<?xml", "<sbml")):
        reading = read_sbml(text, name)
    elif kind == "xpp":
        whole = with_includes(source_of(text, name), folder)
        reading = Reading(replace(whole, text=with_table_files(whole.text, folder)), kind)
    elif kind == "matlab":
        reading = read_matlab(source_of(text, name), params, init, folder)
    elif kind == "latex":
        reading = read_latex(source_of(text, name), _names(params, init))
    else:
        reading = _by_its_looks(source_of(text, name), params, init)
    return reading._replace(is_file=True)


def read_text(text: str, params: Any, init: Any) -> Reading:
    check_raw(text)
    return _by_its_looks(source_of(text), params, init)


def _by_its_looks(source: Source, params: Any, init: Any) -> Reading:
    """Take a text for the model language if it can be that, and else for MATLAB or LaTeX."""
    code = "\n".join(line.partition("#")[0] for line in source.text.split("\n"))
    uncommented = "\n".join(line.partition("%")[0] for line in code.split("\n"))
    looks = is_latex(uncommented), is_matlab(code)
    if not any(looks) or _is_own(source):
        return Reading(source)
    return (
        read_latex(source, _names(params, init)) if looks[0] else read_matlab(source, params, init)
    )


def _is_own(source: Source) -> bool:
    try:
        document = read("bifkit", source.text, source.name, ())
    except ModelError:
        return False
    return bool(document.equations or document.flows)


def _names(params: Any, init: Any) -> list[str]:
    tables = [table for table in (params, init) if isinstance(table, Mapping)]
    return [name_of(key, "an entry of params or init") for table in tables for key in table]


def is_file_name(text: str) -> bool:
    is_short = len(text) < 260 and not {"=", ":", "\n"} & set(text[2:])
    return is_short and text.lower().endswith((".txt", *_FORMATS))
