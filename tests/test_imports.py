"""Imports run one way, down the layers of docs/architecture.md."""

import ast
import subprocess
import sys
from pathlib import Path

import bifkit

PACKAGE = Path(bifkit.__file__).parent
LAYERS = [
    "__init__",
    "errors",
    "folders",
    "kernels",
    "progress",
    "archive",
    "model",
    "display",
    "plotting",
    "continuation",
    "dynamics",
    "search",
    "curves",
    "results",
    "analysis",
    "epi",
    "portrait",
    "storage",
    "models",
    "studies",
    "cli",
    "__main__",
]


def imported_parts(path):
    """Yield the parts of bifkit that a file imports when it runs, late imports included."""
    for statement in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bifkit"):
                parts = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                yield from (part for part in parts if part in LAYERS)


def test_no_part_imports_one_above_it():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        upward += [(path.name, p) for p in imported_parts(path) if LAYERS.index(p) > own]
    assert not upward


def test_importing_bifkit_loads_no_heavy_library():
    code = "import sys, bifkit; print({'numba', 'sympy', 'scipy', 'matplotlib'} & set(sys.modules))"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "set()"


def test_the_manual_lists_every_public_name():
    page = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    members = [*dir(bifkit.Point), *dir(bifkit.Branch), *dir(bifkit.Diagram)]
    names = [*bifkit.__all__, *bifkit.epi.__all__, *members]
    assert not [name for name in names if not name.startswith("_") and name not in page]
