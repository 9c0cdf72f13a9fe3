"""One computed point with its problem: where new curves start, and what describes it."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bifkit.continuation.curve import CORNER, CURRENT, EVENT, ORIENTATION
from bifkit.continuation.driver import place, run_method, settle
from bifkit.continuation.records import Records
from bifkit.curves.kinds.plain import CYCLES, FIXED_POINTS
from bifkit.curves.kinds.registry import make_problem
from bifkit.curves.points.crossing import Crossing
from bifkit.curves.points.special import critical_value
from bifkit.curves.systems.equilibria import normal_form
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.kind import TURN_TEST
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import ComplexVector, Vector
from bifkit.lazy import lazy
from bifkit.model.system import MissingCode

_PAIR_POINTS = ("H", "GH", "ZH", "HH", "NS", "CH", "R3", "R4", "LPNS", "PDNS", "NSNS")
_CRITICAL = 1e-3  # a very sensitive multiplier that misses by more gives no coefficient
_COEFFICIENT_FINENESS = 2.5  # the terms of a cubic coefficient cancel to many digits


@dataclass(frozen=True)
class Site:
    """Point `index` of `records`, of that `kind` ("" if ordinary)."""

    problem: CurveProblem
    records: Records
    index: int
    kind: str

    @property
    def x(self) -> Vector:
        return self.records.x(self.index)

    @property
    def diagnostics(self) -> Vector:
        return np.asarray(self.records.diagnostics[self.index])

    @lazy
    def p(self) -> Vector:
        return self.problem.parameters(self.records.head(self.index))

    @property
    def solution(self) -> Vector:
        return self.x[self.problem.lead :]

    @property
    def spectrum(self) -> ComplexVector:
        return self.problem.spectra(self.diagnostics)

    @property
    def role(self) -> str:
        """The point's own kind; for an ordinary point of a bifurcation curve, the curve's."""
        return self.kind or (self.problem.kind.name if self.problem.kind.is_bifurcation else "")

    @property
    def is_connection(self) -> bool:
        return self.problem.kind.system == "connections"

    @property
    def is_corner(self) -> bool:
        """Whether the point lies on a switch of the model, across which its spectrum jumps."""
        return bool(self.diagnostics[CORNER])

    @property
    def ends_segment(self) -> bool:
        """Whether it is a corner beside which the solutions all lie at one parameter value."""
        values = self.records.unknowns(0, 1)[max(self.index - 2, 0) : self.index + 3, 0]
        is_level = (
            np.abs(values - self.x[0]) < self.problem.parameter_noise * self.problem.widths[0]
        )
        return self.is_corner and int(is_level.sum()) > 2

    def critical_pairs(self) -> list[complex]:
        """Return a member of each critical conjugate pair, first the one that the curve follows."""
        pairs: list[complex] = []
        if self.is_corner:
            return pairs
        if self.problem.kind.critical_count == 2:
            pairs.append(complex(self.spectrum[0].real, abs(self.spectrum[0].imag)))
        if self.kind == self.problem.kind.crossings.get("pair"):
            pairs.append(critical_value(self.problem, self.diagnostics))
        return [value for value in pairs if value.imag > 0 and self.role in _PAIR_POINTS]

    def linearisation(self) -> normal_form.Linearisation:
        """Return the derivatives at an equilibrium or a fixed point."""
        old = self.problem
        if isinstance(old, EquilibriumProblem):
            return normal_form.Linearisation(old, self.x)
        problem = EquilibriumProblem(old.model, self.p, FIXED_POINTS, {}, old.typical, old.options)
        return normal_form.Linearisation(problem, self.orbit().first_state)

    def orbit(self) -> Orbit:
        return self.problem.orbit(self.x)

    def floquet_mode(self, multiplier: complex, fineness: float = 1.0) -> tuple[Any, Any, complex]:
        """Return the orbit, a multiplier's eigenfunction on its mesh, and the cubic coefficient."""
        from bifkit.curves.systems.cycles.normal_form import EIGENFUNCTION, cubic_coefficient
        from bifkit.curves.systems.cycles.problem import CycleProblem
        from bifkit.curves.systems.cycles.work_space import CycleCurve

        old = self.problem
        first = dict([next(iter(old.ranges.items()))])
        kind = replace(CYCLES, needs_forms=True)
        problem = make_problem(old.model, self.p, kind, first, old.typical, old.options)
        problem = replace(cast(CycleProblem, problem), fineness=fineness)
        x = problem.unknowns(self.p, self.orbit().pack())
        curve = problem.new_curve(x)
        place(curve, x, np.eye(1, len(x))[0])
        if not settle(curve):  # it removes what the change of mesh left
            curve.x[:] = curve.samples.points[CURRENT]
            run_method(curve.methods.analyse, curve)
        if not problem.is_dense:
            orbit, mode = cast(Any, curve).flip_mode()
            return orbit, mode, complex(math.nan)
        is_critical = np.abs(curve.spectrum - multiplier).min() < _CRITICAL
        coefficient = cubic_coefficient(curve.seen_as(CycleCurve), complex(multiplier)) * (
            1 if is_critical else math.nan
        )
        orbit = problem.orbit(curve.x[: curve.size].copy())
        mode = curve.functions[EIGENFUNCTION, : orbit.values[..., 0].size].reshape(
            orbit.values.shape
        )
        return orbit, mode, coefficient

    def normal_form(self) -> dict[str, Any]:
        """Return the coefficients that docs/bifurcations.md lists for the point's kind."""
        is_plain = not self.problem.kind.condition_count
        is_sharp_turn = self.kind == "LP" and is_plain and self.diagnostics[EVENT] == TURN_TEST
        if is_sharp_turn or (self.is_corner and self.role):
            return {"type": "corner"}
        try:
            with np.errstate(all="ignore"):
                if self.kind == "SNT":
                    return normal_form.cusp(self.linearisation())
                if self.is_connection:
                    from bifkit.curves.systems.connections.normal_form import describe_saddles

                    return describe_saddles(self.problem, self.x, self.diagnostics, self.role)
                return self._on_circle() if self.problem.on_circle else self._at_equilibrium()
        except (ConvergenceError, np.linalg.LinAlgError):
            return {"type": "degenerate"}
        except MissingCode:
            return dict(self.problem.saved_forms.get(self.x.tobytes(), {}))

    def _crossing_type(self) -> dict[str, Any]:
        problem, x, tangent = self.problem, self.x, self.records.tangent(self.index)
        if problem.kind.condition_count:
            is_simple = problem.kind.name == "BP" and not self.kind
            return normal_form.branch_point(self.linearisation()) if is_simple else {}
        is_pitchfork = Crossing(problem, x, tangent).is_pitchfork()
        return {"type": "pitchfork" if is_pitchfork else "transcritical"}

    def _at_equilibrium(self) -> dict[str, Any]:
        role, omegas = self.role, [value.imag for value in self.critical_pairs()]
        if role in ("H", "GH"):
            coefficients = normal_form.hopf if role == "H" else normal_form.generalised_hopf
            return coefficients(self.linearisation(), omegas[0])
        if role in ("ZH", "HH"):
            return dict(
                zip(["omega"] if role == "ZH" else ["omega1", "omega2"], omegas, strict=False)
            )
        real = {"LP": normal_form.fold, "CP": normal_form.cusp, "BT": normal_form.bogdanov_takens}
        if role in real:
            return real[role](self.linearisation())
        return self._crossing_type() if role == "BP" else {}

    def _on_circle(self) -> dict[str, Any]:
        role, pairs = self.role, self.critical_pairs()
        if not self.kind and self.diagnostics[ORIENTATION] == 0:  # where the cycle is born
            return {}
        if role in ("BP", "BPC"):
            return self._crossing_type()
        if role in ("LP", "CP") and self.orbit().period == 1:
            return (normal_form.fold if role == "LP" else normal_form.cusp)(self.linearisation())
        form: dict[str, Any] = {"angle": math.atan2(pairs[0].imag, pairs[0].real)} if pairs else {}
        if role in ("PD", "GPD", "NS", "CH"):
            coefficient = self.floquet_mode(
                pairs[0] / abs(pairs[0]) if pairs else -1, _COEFFICIENT_FINENESS
            )[2]
            if math.isnan(coefficient.real):
                return form
            # The kernel's eigenfunction has mean square 1, and its unit of time is the forcing's.
            unit = self.problem.model.replace(self.values()).period or 1.0
            coefficient /= self.orbit().period * unit**2
            form["d" if pairs else "c"] = coefficient.real
            form |= normal_form.criticality(coefficient) if role in ("PD", "NS") else {}
        return form

    def values(self) -> dict[str, float]:
        """Return the value of each of the model's parameters."""
        return dict(zip(self.problem.model.params, self.p.tolist(), strict=False))

    @property
    def is_marginal(self) -> bool:
        """Whether an eigenvalue beyond those that the curve holds critical is critical here."""
        kind = self.problem.kind
        is_birth = self.diagnostics[ORIENTATION] == 0 and not kind.is_bifurcation
        return bool(is_birth or self.kind in kind.crossings.values())
