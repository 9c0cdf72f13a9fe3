"""Find the published models and the studies.

In a wheel their files lie inside ``bifkit.models`` and ``bifkit.studies``. In the checkout they lie
in ``models/`` and ``studies/`` beside the package, and the two packages add those folders to their
import path, so that the same import works in both.
"""

from __future__ import annotations

import pkgutil
from pathlib import Path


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
