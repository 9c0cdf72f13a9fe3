"""Folders: where the published models and the studies are found, and where output goes.

In a wheel the models and studies lie inside ``bifkit.models`` and ``bifkit.studies``. In the
checkout they lie in ``models/`` and ``studies/`` beside the package, and the two packages add those
folders to their import path, so that the same import works in both.
"""

from __future__ import annotations

import pkgutil
import tempfile
from pathlib import Path

from bifkit.errors import FileError


def checkout_folders(name: str) -> list[str]:
    """Return the top-level folder `name` of the checkout; nothing in an installed wheel."""
    root = Path(__file__).resolve().parent.parent
    # Without the test for pyproject.toml, another distribution's site-packages/models would do.
    if (root / "pyproject.toml").is_file() and (root / name).is_dir():
        return [str(root / name)]
    return []


def entries(folders: list[str]) -> list[str]:
    """Return the names of the public modules in these folders, sorted, without importing them."""
    return sorted({entry.name for entry in pkgutil.iter_modules(folders) if entry.name[0] != "_"})


def make_folder(folder: Path) -> None:
    """Create a folder for output and make sure, before any long work, that it can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise FileError(f"Cannot write in {folder}: {cause}. Choose another folder.") from error
