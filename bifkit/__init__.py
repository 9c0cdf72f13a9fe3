"""bifkit: equilibria, cycles and their bifurcations, from equations alone."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `import bifkit` does not wait for numba and sympy.
_HOMES = {
    "ArgumentError": "errors",
    "BifkitError": "errors",
    "ConvergenceError": "errors",
    "FileError": "errors",
    "ModelError": "errors",
    "Model": "model.model",
    "phase_portrait": "portrait",
    "load": "storage",
    "find_equilibria": "analysis.equilibria",
    "continue_equilibria": "analysis.equilibria",
    "continue_cycles": "analysis.cycles",
    "continue_bifurcation": "analysis.bifurcations",
    "diagram": "analysis.diagram",
    "Diagram": "results.diagram",
    "Region": "results.regions",
    "Point": "results.point",
    "Branch": "results.branch",
    "simulate": "dynamics.trajectories.simulate",
    "lyapunov": "dynamics.scans.exponents",
    "regime_map": "dynamics.scans.regimes",
    "RegimeMap": "dynamics.scans.regimes",
    "orbit_diagram": "dynamics.scans.orbit_diagram",
    "OrbitDiagram": "dynamics.scans.orbit_diagram",
    "Trajectory": "dynamics.trajectories.trajectory",
    "gillespie": "dynamics.jumps.gillespie",
    "Ensemble": "dynamics.jumps.ensemble",
    "sensitivity": "correlations",
    "Sensitivity": "correlations",
}
_SUBPACKAGES = ("epi", "models")

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
