"""The faults of a diagram. Where the oracle is unsure, there is none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from census.case import Array, Case, Cycle, Equilibrium
from census.claims import Claims, Slice, Special
from census.oracle.attractors import Attractors, is_same_cycle
from census.oracle.cycles import NEUTRAL, lap, shoot
from census.oracle.equilibria import SAME_STATE, Equilibria
from census.oracle.motion import Motion

LOCAL_KINDS = ("LP", "BP", "H", "LPC", "BPC", "PD", "NS")
SAME_VALUE = 1e-5  # of the span
CRITICAL = 1e-4  # of the fastest rate: a double eigenvalue has the root of the Jacobian's error
NOT_CLOSED = 1e-3  # a lap's defect, over its sensitivity
EXTINCT = 1e-12  # of the typical size: a cycle whose peak is lower lies on a face
SAME_TROUGH = 0.02  # relative, of the logarithm
DEEPEST = 1e-250
NARROW_WINDOW = 0.005  # of the span: a diagram may leave such windows out of chaos and tori
LASTING_CHAOS = 0.03  # of the span: this far from a crisis, transient chaos is short
MOST_CYCLES = 12  # checked at one value


class Fault(NamedTuple):
    is_false: bool  # something shown is untrue; else something is missing
    text: str


def _numbers(values: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in values) + ")"


def _named(solution: Equilibrium | Cycle) -> str:
    word = {True: "stable ", False: "unstable ", None: ""}[solution.stable]
    if isinstance(solution, Equilibrium):
        return f"{word}equilibrium {_numbers(solution.state)}"
    extremes = f"{_numbers(solution.lows)} to {_numbers(solution.highs)}"
    return f"{word}cycle of period {solution.period:.6g} from {extremes}"


def _disagree(one: bool | None, other: bool | None) -> bool:
    return one is not None and other is not None and one != other


def _distances_from_critical(kind: str, spectrum: Array, on_circle: bool) -> Array:
    if kind == "PD":
        return np.abs(spectrum + 1)
    if kind in ("H", "NS"):
        off_axis = np.abs(spectrum) - 1 if on_circle else spectrum.real
        # A real eigenvalue counts only as one of a double pair.
        doubles = np.sort(np.abs(spectrum[:, None] - spectrum), axis=1)[:, 1:2]
        unpaired = np.where(spectrum.imag == 0, doubles.min(axis=1, initial=np.inf), 0)
        return np.abs(off_axis) + unpaired
    return np.abs(spectrum - on_circle)


class Judge:
    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.case, self._rng = case, rng
        self._equilibria = Equilibria(case)
        self._attractors = Attractors(self._equilibria)
        is_flow = not (case.is_map or case.period)
        self._is_planar = is_flow and len(case.states) <= 2 and len(case.angles) < 2

    def faults(self, claims: Claims) -> list[Fault]:
        with np.errstate(all="ignore"):
            placed = [(s.value, fault) for s in claims.slices for fault in self._of_slice(s)]
            placed += [(p.value, fault) for p in claims.special for fault in self._of_special(p)]
        faults = [
            Fault(is_false, f"{self.case.varied} = {value:.8g}: {text}")
            for value, (is_false, text) in placed
        ]
        return [*faults, *self._of_special_list(claims.special), *self._of_counts(claims)]

    def _of_slice(self, shown: Slice) -> Iterator[Fault]:
        value, answer = shown.value, self.case.answer
        guesses = [e.state for e in shown.equilibria]
        guesses += answer.equilibria(value) if answer else []
        rests = self._equilibria.find(value, self._rng, guesses)
        yield from self._of_equilibria(shown, rests)
        expected = Counter(equilibrium=sum(rest.stable is True for rest in rests))
        if answer:
            cycles = answer.cycles(value)
            yield from self._of_known_cycles(shown, cycles)
            expected["torus"] = answer.has_torus(value)
        else:
            fates = self._attractors.fates(value, self._rng, rests)
            cycles = [cycle for cycle in fates.cycles if not self._is_mere_window(shown, cycle)]
            for cycle in shown.cycles[:MOST_CYCLES]:
                yield from self._of_cycle(value, cycle)
            if "chaos" not in shown.attractors and not self._is_planar:
                expected["chaos"] = any(self._is_chaos(value, y) for y in fates.unsettled[:1])
        for cycle in cycles:
            if not any(is_same_cycle(self.case, cycle, other) for other in shown.cycles):
                yield Fault(False, f"no {_named(cycle)}")
        expected["cycle"] = sum(cycle.stable is True for cycle in cycles)
        yield from self._of_region(shown, expected, rests)

    def _of_equilibria(self, shown: Slice, rests: Sequence[Equilibrium]) -> Iterator[Fault]:
        distance = self._equilibria.distance
        for rest in rests:
            matches = [e for e in shown.equilibria if distance(rest.state, e.state) < SAME_STATE]
            if not matches and rest.stable is not None:
                yield Fault(False, f"no {_named(rest)}")
            if len(matches) > 1 and rest.stable is not None:
                yield Fault(True, f"the {_named(rest)} is listed {len(matches)} times")
            if any(_disagree(rest.stable, match.stable) for match in matches):
                yield Fault(True, f"the {_named(rest)} has the wrong stability")
        for claimed in shown.equilibria:
            if self._equilibria.imbalance(shown.value, claimed.state) > SAME_STATE:
                yield Fault(True, f"the {_named(claimed)} does not exist")

    def _of_known_cycles(self, shown: Slice, cycles: Sequence[Cycle]) -> Iterator[Fault]:
        for claimed in shown.cycles:
            if not any(is_same_cycle(self.case, cycle, claimed) for cycle in cycles):
                yield Fault(True, f"the {_named(claimed)} does not exist")
        for cycle in cycles:
            matches = [other for other in shown.cycles if is_same_cycle(self.case, cycle, other)]
            if len(matches) > 1:
                yield Fault(True, f"the {_named(cycle)} is listed {len(matches)} times")
            if any(_disagree(cycle.stable, match.stable) for match in matches):
                yield Fault(True, f"the {_named(cycle)} has the wrong stability")

    def _start_of(self, cycle: Cycle) -> tuple[Motion, Array]:
        motion = self._attractors.motions.without(cycle.highs < EXTINCT * self.case.scale)
        return motion, motion.coordinates(cycle.state)

    def _of_cycle(self, value: float, claimed: Cycle) -> Iterator[Fault]:
        motion, point = self._start_of(claimed)
        if (turn := lap(motion, value, point, claimed.period)) is None:
            return
        if np.abs(turn.defect).max() > NOT_CLOSED * turn.sensitivity:
            yield Fault(True, f"the {_named(claimed)} misses its start by {_numbers(turn.defect)}")
        elif (cycle := shoot(motion, value, point, claimed.period)) and cycle.stable is not None:
            troughs = np.log(np.maximum([cycle.lows, claimed.lows] / motion.scale, DEEPEST))
            is_as_deep = np.isclose(troughs[0], troughs[1], rtol=SAME_TROUGH, atol=SAME_TROUGH)
            if (
                _disagree(cycle.stable, claimed.stable)
                or not is_same_cycle(self.case, cycle, claimed)
                or not is_as_deep[motion.is_log].all()
            ):
                yield Fault(True, f"the {_named(claimed)} is really a {_named(cycle)}")

    def _is_mere_window(self, shown: Slice, cycle: Cycle) -> bool:
        if not {"chaos", "torus"} & set(shown.attractors):
            return False
        motion, point = self._start_of(cycle)
        shift = NARROW_WINDOW * self.case.width
        beside = (shoot(motion, shown.value + s, point, cycle.period) for s in (-shift, shift))
        return not all(other and other.stable for other in beside)

    def _is_chaos(self, value: float, point: Array) -> bool:
        shift = LASTING_CHAOS * self.case.width
        return all(self._attractors.is_chaotic(value + s, point) for s in (0, -shift, shift))

    def _of_region(
        self, shown: Slice, expected: Counter[str], rests: Sequence[Equilibrium]
    ) -> Iterator[Fault]:
        listed = Counter(shown.attractors)
        for kind in expected - listed:
            yield Fault(False, f"the region {shown.attractors} lacks one {kind}")
        # Runs can miss an attractor, so a surplus is a fault only where the count is certain.
        most = {"equilibrium": sum(rest.stable is not False for rest in rests)}
        if self.case.answer:
            most |= {kind: expected[kind] for kind in ("cycle", "torus", "chaos")}
        elif self._is_planar:
            most |= {"torus": 0, "chaos": 0}
        for kind, count in most.items():
            if listed[kind] > count:
                yield Fault(True, f"the region {shown.attractors} has one {kind} too many")

    def _of_special(self, point: Special) -> Iterator[Fault]:
        kind, value, solution = point.kind, point.value, point.solution
        if kind not in LOCAL_KINDS:
            return
        if isinstance(solution, Equilibrium):
            if self._equilibria.imbalance(value, solution.state) > SAME_STATE:
                yield Fault(True, f"the {kind} is not at an equilibrium")
            elif (spectrum := self._equilibria.spectrum(value, solution.state)) is not None:
                distance = _distances_from_critical(kind, spectrum, self.case.is_map).min()
                if distance > CRITICAL * self._equilibria.fastest(spectrum):
                    yield Fault(True, f"the {kind} has the eigenvalues {_numbers(spectrum)}")
            return
        motion, start = self._start_of(solution)
        if self._is_planar and kind in ("PD", "NS"):
            yield Fault(True, f"a planar flow has no {kind}")
        elif turn := lap(motion, value, start, solution.period):
            distance = _distances_from_critical(kind, turn.multipliers, True).min()
            if np.abs(turn.defect).max() > NOT_CLOSED * turn.sensitivity:
                yield Fault(True, f"the {kind} is not on a cycle")
            elif distance > NEUTRAL * turn.sensitivity and not self._has_kinks():
                yield Fault(True, f"the {kind} has the multipliers {_numbers(turn.multipliers)}")

    def _has_kinks(self) -> bool:
        """Tell whether multipliers may jump, so that a bifurcation need have no critical one."""
        return self.case.is_map and any(f"{f}(" in self.case.text() for f in ("abs", "min", "max"))

    def _of_special_list(self, special: Sequence[Special]) -> Iterator[Fault]:
        if self.case.answer is None:
            return
        low, high = self.case.bounds
        unseen = [(kind, value) for kind, value in self.case.answer.special if low < value < high]
        for point in (point for point in special if point.kind in LOCAL_KINDS):
            for kind, value in unseen:
                if kind == point.kind and abs(value - point.value) < SAME_VALUE * self.case.width:
                    unseen.remove((kind, value))
                    break
            else:
                yield Fault(True, f"there is no {point.kind} at {point.value:.8g}")
        for kind, value in unseen:
            yield Fault(False, f"the {kind} at {value:.8g} is missing")

    def _of_counts(self, claims: Claims) -> Iterator[Fault]:
        """Between two slices, a stability changes at a special point, or where a branch ends."""
        events = [*claims.ends, *(point.value for point in claims.special)]
        for one, other in pairwise(claims.slices):
            if any(one.value <= event <= other.value for event in events):
                continue
            for what in ("equilibria", "cycles"):
                before, after = (Counter(s.stable for s in getattr(x, what)) for x in (one, other))
                if before != after and None not in before + after:
                    between = f"between {one.value:.8g} and {other.value:.8g}"
                    yield Fault(False, f"the {what} change {between} with no special point")
