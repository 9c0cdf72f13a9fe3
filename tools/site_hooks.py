"""What MkDocs adds to docs/: the README as the front page, and the docstrings as a reference."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent


def _section(title: str, members: list) -> str:
    paths = sorted(
        (member.__name__.lower(), member.__module__, member.__name__) for member in members
    )
    return f"# {title}\n\n" + "".join(f"::: {module}.{name}\n\n" for _, module, name in paths)


def _public(package: str) -> list:
    module = import_module(package)
    return [getattr(module, name) for name in module.__all__]


def on_files(files, config):
    from bifkit.explorer.explorer import Explorer

    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    pages = {
        "index.md": readme.replace("](LICENSE)", "](LICENSE.txt)"),
        "LICENSE.txt": (ROOT / "LICENSE").read_text(encoding="utf-8"),
        "CITATION.cff": (ROOT / "CITATION.cff").read_text(encoding="utf-8"),
        "reference/bifkit.md": _section("bifkit", [*_public("bifkit"), Explorer]),
        "reference/epi.md": _section("bifkit.epi", _public("bifkit.epi")),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_content(html, **_):
    # In a table, GitHub needs a bar in code to be escaped, and MkDocs would show the backslash.
    return re.sub(r"<td>.*</td>", lambda cell: cell[0].replace("\\|", "|"), html)
