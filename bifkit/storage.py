"""Loading saved results."""

from importlib import import_module
from typing import Any

from bifkit import archive

# The only classes that a file can ask for.
_HOMES = {
    "Model": "model.model",
    "Trajectory": "dynamics.trajectories.trajectory",
    "RegimeMap": "dynamics.scans.regimes",
    "OrbitDiagram": "dynamics.scans.orbit_diagram",
    "Point": "results.point",
    "Branch": "results.branch",
    "Diagram": "results.diagram",
    "Ensemble": "dynamics.jumps.ensemble",
    "ReproductionNumber": "epi.reproduction",
    "Threshold": "epi.invasion",
    "Sensitivity": "correlations",
}


def _find(name: str) -> Any:
    if name not in _HOMES:
        raise ValueError(f"it holds an unknown kind of result, {name!r}")
    return getattr(import_module(f"bifkit.{_HOMES[name]}"), name)


def load(path: archive.PathLike) -> Any:
    """Read a model or result that was written with its ``save`` method.

    The result comes with its model and can be continued like the original. No code is read.

    Raises
    ------
    FileError
        If the file is missing, cut short, foreign, or from a later version of bifkit.
    """
    return archive.read(path, _find)
