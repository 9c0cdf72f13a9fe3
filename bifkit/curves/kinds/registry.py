"""The kinds of curve by name, and the problem class that suits each.

Modules load on first use, so that a branch of equilibria does not wait for those of cycles.
"""

import copyreg
from functools import cache
from importlib import import_module

from bifkit.curves.systems.kind import Kind
from bifkit.curves.systems.problem import MOST_STATES, CurveOptions, CurveProblem, Ranges
from bifkit.errors import ArgumentError
from bifkit.kernels.struct import Vector
from bifkit.model.circles import with_radii
from bifkit.model.compiled.field import LARGEST_DENSE, LARGEST_DENSE_TEXT
from bifkit.model.model import Model
from bifkit.model.numerics import numerics

# The module of each kind, and its name there for a flow and for a map.
_KINDS = {
    "equilibria": ("plain", "EQUILIBRIA", "FIXED_POINTS"),
    "cycles": ("plain", "CYCLES", "MAP_CYCLES"),
    "LP": ("fold", "FOLD", "MAP_FOLD"),
    "LPC": ("fold", "CYCLE_FOLD", "MAP_FOLD"),
    "BP": ("branch_point", "BRANCH_POINT", "MAP_BRANCH_POINT"),
    "BPC": ("cycle_branch_point", "CYCLE_BRANCH_POINT", "CYCLE_BRANCH_POINT"),
    "H": ("hopf", "HOPF", "HOPF"),
    "PD": ("flip", "FLIP", "FLIP"),
    "NS": ("torus", "TORUS", "TORUS"),
    "HOM": ("connection", "HOMOCLINIC", "HOMOCLINIC"),
    "HET": ("connection", "HETEROCLINIC", "HETEROCLINIC"),
    "SNIC": ("connection", "SADDLE_NODE_LOOP", "SADDLE_NODE_LOOP"),
}
_SYSTEMS = {
    "equilibria": "EquilibriumProblem",
    "cycles": "CycleProblem",
    "connections": "ConnectionProblem",
    "symmetric": "SymmetricProblem",
    "large_cycles": "LargeCycleProblem",
    "sparse": "SparseProblem",
}
_SWITCHED = {
    "equilibria": ("problem", "SwitchedEquilibria"),
    "iterates": ("cycles", "SwitchedIterates"),
    "cycles": ("cycles", "SwitchedCycles"),
}


@cache
def find_kind(name: str, is_map: bool) -> Kind:
    module, of_flow, of_map = _KINDS[name]
    kind: Kind = getattr(
        import_module(f"bifkit.curves.kinds.{module}"), of_map if is_map else of_flow
    )
    return kind


# A kind is pickled by name: its compiled methods stay behind, as the other process has its own.
copyreg.pickle(Kind, lambda kind: (find_kind, (kind.name, kind is not find_kind(kind.name, False))))


@cache
def _problem_class(module: str, name: str) -> type[CurveProblem]:
    found: type[CurveProblem] = getattr(import_module(f"bifkit.curves.systems.{module}"), name)
    return found


def make_problem(
    model: Model, p: Vector, kind: Kind, ranges: Ranges, typical: Vector, options: CurveOptions
) -> CurveProblem:
    """Return the problem of the kind's system."""
    system = "symmetric" if kind.name == "BPC" else kind.system
    largest = LARGEST_DENSE if model._system.equations is None else LARGEST_DENSE_TEXT
    if system == "equilibria" and len(typical) > largest and not model.is_map:
        system = "sparse"
    if system == "cycles" and len(typical) > LARGEST_DENSE:
        from bifkit.curves.systems.cycles.problem import has_large_cycles

        # Normal forms need the dense system, as long as that can be afforded.
        if has_large_cycles(model) and not (kind.needs_forms and len(typical) <= MOST_STATES):
            system = "large_cycles"
    if model._angles.periods:
        typical = with_radii(typical, numerics(model).angle_periods)
    fields = model, p, kind, ranges, typical, options
    problem = _problem_class(f"{system}.problem", _SYSTEMS[system])(*fields)
    if problem.find_pieces() is None:
        return problem
    if system == "symmetric":
        raise ArgumentError("No BPC curve can be followed in a model with kinks.")
    home, name = _SWITCHED["iterates" if system == "cycles" and model.is_map else system]
    return _problem_class(f"switched.{home}", name)(*fields)
