"""The kinds of curve by name, and the problem class that suits each.

Modules load on first use, so that a branch of equilibria does not wait for those of cycles.
"""

from importlib import import_module

from bifkit.curves.equilibrium_problem import EquilibriumProblem
from bifkit.curves.kind import Kind
from bifkit.curves.problem import Options, Problem, Ranges
from bifkit.kernels.struct import Vector
from bifkit.model.compiled.field import LARGEST_DENSE
from bifkit.model.model import Model

# The module of each kind, and its name there for a flow and for a map.
_KINDS = {
    "equilibria": ("plain", "EQUILIBRIA", "FIXED_POINTS"),
    "cycles": ("plain", "CYCLES", "MAP_CYCLES"),
    "LP": ("fold", "FOLD", "MAP_FOLD"),
    "LPC": ("fold", "CYCLE_FOLD", "MAP_FOLD"),
    "BP": ("branch_point", "BRANCH_POINT", "MAP_BRANCH_POINT"),
    "H": ("hopf", "HOPF", "HOPF"),
    "PD": ("flip", "FLIP", "FLIP"),
    "NS": ("torus", "TORUS", "TORUS"),
}


def find_kind(name: str, is_map: bool) -> Kind:
    module, of_flow, of_map = _KINDS[name]
    kind: Kind = getattr(import_module(f"bifkit.curves.{module}"), of_map if is_map else of_flow)
    return kind


def is_of_map(kind: Kind) -> bool:
    return kind is not find_kind(kind.name, False)


def make_problem(
    model: Model, p: Vector, kind: Kind, ranges: Ranges, typical: Vector, options: Options
) -> Problem:
    if kind.is_periodic:
        from bifkit.curves.cycle_problem import CycleProblem

        return CycleProblem(model, p, kind, ranges, typical, options)
    if model._system.equations is None and len(typical) > LARGEST_DENSE:
        from bifkit.curves.sparse import SparseProblem

        return SparseProblem(model, p, kind, ranges, typical, options)
    return EquilibriumProblem(model, p, kind, ranges, typical, options)
