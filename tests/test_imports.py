"""Imports run one way: down the layers of docs/architecture.md, and down those in each package."""

import ast
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import bifkit

PACKAGE = Path(bifkit.__file__).parent
MOST_FILES = 15  # in one folder, besides its __init__.py

# The parts of a package, lowest first. Each may import only those before it.
ORDER = {
    "bifkit": [
        "errors",
        "folders",
        "lazy",
        "kernels",
        "progress",
        "team",
        "packing",
        "archive",
        "display",
        "model",
        "plotting",
        "continuation",
        "dynamics",
        "search",
        "portrait",
        "exhibit",
        "curves",
        "results",
        "analysis",
        "explorer",
        "epi",
        "correlations",
        "storage",
        "models",
        "studies",
        "cli",
        "__main__",
    ],
    "bifkit.model": [
        "symbolic",
        "text",
        "xpp",
        "sbml",
        "compiled",
        "values",
        "matlab",
        "latex",
        "writing",
        "system",
        "python",
        "systems",
        "laws",
        "circles",
        "lifts",
        "angles",
        "forcing",
        "numerics",
        "description",
        "formats",
        "assembly",
        "model",
        "positivity",
        "symmetry",
    ],
    "bifkit.dynamics": [
        "arguments",
        "integration",
        "trajectories",
        "tangents",
        "scans",
        "attractors",
        "jumps",
    ],
    "bifkit.search": [
        "irregular",
        "polynomials",
        "rational",
        "sizes",
        "homotopy",
        "cases",
        "newton",
        "condition",
        "sieve",
        "scatter",
        "pieces",
        "large",
        "roots",
        "nearest",
    ],
    "bifkit.analysis": [
        "preparation",
        "equilibria",
        "cycles",
        "bifurcations",
        "diagrams",
        "planes",
        "diagram",
    ],
    "bifkit.epi": [
        "algebra",
        "linearised",
        "age",
        "cohort",
        "derivation",
        "balances",
        "endemic",
        "sweep",
        "figures",
        "reproduction",
        "scan",
        "centre",
        "coefficients",
        "fold",
        "invasion",
    ],
    "bifkit.curves": ["systems", "kinds", "points", "following", "finishing", "starts"],
    "bifkit.curves.systems": [
        "switches",
        "model_curve",
        "python_methods",
        "forms",
        "orbit",
        "laps",
        "kind",
        "problem",
        "equilibria",
        "cycles",
        "connections",
        "symmetric",
        "large_cycles",
        "switched",
        "sparse",
    ],
}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# The one way up: `explore` is a method of results, and goes on to compute more of them.
EXPLORING = {"bifkit.results.branch", "bifkit.results.diagram"}
PUBLIC = {f"bifkit.{name}": f"bifkit.{module}" for name, module in bifkit._HOMES.items()}


def running_nodes(node):
    """Yield the nodes of a tree, except those that only a type checker reads."""
    yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from running_nodes(child)


def home(name):
    """Return the module that a dotted name stands for, or lies in; None outside the library."""
    name = PUBLIC.get(name, name)
    while name and name not in MODULES:
        name = name.rpartition(".")[0]
    return name or None


def imported_modules(text):
    """Return the modules of bifkit that a source imports when it runs, however late."""
    nodes = list(running_nodes(ast.parse(text)))
    strings = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    aliases = [alias for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    front_doors = {alias.asname or alias.name for alias in aliases if alias.name == "bifkit"}
    names = [alias.name for alias in aliases]
    for node in nodes:
        match node:
            case ast.ImportFrom():
                assert not node.level, "a relative import would escape these checks"
                names += [f"{node.module}.{alias.name}" for alias in node.names]
            case ast.Attribute(value=ast.Name(id=owner)) if owner in front_doors:
                names.append(f"bifkit.{node.attr}")
            case ast.Call(args=[target, *_]) if ast.unparse(node.func).endswith("import_module"):
                match target:
                    case ast.Constant(value=name):
                        names.append(name)
                    case ast.JoinedStr(values=[ast.Constant(value=start), *_]):
                        # The rest comes from a table, so any string of the file may be it.
                        names += [start + rest for rest in strings if start + rest in MODULES]
    # The package itself is left out: it imports nothing until a name is asked for.
    return set(map(home, names)) - {None, "bifkit"}


@cache
def imports():
    texts = {name: path.read_text(encoding="utf-8") for name, path in MODULES.items()}
    found = {name: imported_modules(text) - {name} for name, text in texts.items()}
    return found | {name: found[name] - {"bifkit.explorer.explorer"} for name in EXPLORING}


def part(module, package):
    """Return the part of a package that holds a module, or None."""
    inside = module.startswith(f"{package}.")
    return module.removeprefix(f"{package}.").partition(".")[0] if inside else None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from bifkit.errors import ModelError", {"bifkit.errors"}),
        ("from bifkit import archive, __version__", {"bifkit.archive"}),
        ("def f():\n import bifkit.cli", {"bifkit.cli"}),
        ("from bifkit import load", {"bifkit.storage"}),
        ("import bifkit as bk\nbk.load", {"bifkit.storage"}),
        ("importlib.import_module('bifkit.cli')", {"bifkit.cli"}),
        ("HOMES = {1: 'cli'}\nimport_module(f'bifkit.{HOMES[1]}')", {"bifkit.cli"}),
        ("if TYPE_CHECKING:\n import bifkit.cli\nimport numpy", set()),
    ],
)
def test_every_way_to_import_is_seen(text, expected):
    assert imported_modules(text) == expected


@pytest.mark.parametrize("package", ORDER)
def test_no_part_imports_one_above_it(package):
    order = ORDER[package]
    assert {part(module, package) for module in MODULES} - {None} == set(order)
    upward = [
        (module, target)
        for module, targets in imports().items()
        for target in targets
        if (own := part(module, package)) and (other := part(target, package))
        if order.index(other) > order.index(own)
    ]
    assert not upward


def test_a_package_with_sub_packages_has_an_order():
    packages = [name for name, path in MODULES.items() if path.name == "__init__.py"]
    assert {name.rpartition(".")[0] for name in packages} - {""} <= set(ORDER)


def test_no_modules_import_each_other_in_a_circle():
    # The sorter raises a CycleError that names the circle.
    assert set(TopologicalSorter(imports()).static_order()) == set(MODULES)


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in MODULES.values() if path.name != "__init__.py")
    assert not {folder.name: size for folder, size in sizes.items() if size > MOST_FILES}


def test_the_tests_mirror_the_folders_of_the_library():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {"published"}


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
