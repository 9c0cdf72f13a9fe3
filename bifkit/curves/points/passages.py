"""Cutting a long cycle open where it lingers, to guess the connecting orbit that it nears."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bifkit.curves.systems.connections.connection import Connection
from bifkit.curves.systems.connections.work_space import MOST_SADDLES
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.mesh import FEWEST_INTERVALS
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.circles import whole_laps
from bifkit.model.positivity import positive_states
from bifkit.search.newton import CONVERGED, newton

# Distances from an equilibrium, in spans of the cycle.
NEAR, _AWAY = 0.05, 0.2  # a passage comes this near, and is over when the cycle is that far
_LEAST_GAP = 1e-5  # a tail is cut here
_FOLD_GAP = 5e-3  # and here beside a saddle-node, which it nears far more slowly
_SAME = 1e-7
_LEAST_SPAN = 1e-3  # of the greatest, each relative to its state's size
_CLOSING = 0.8  # of an earlier gap: a passage that stays wider is no part of the limit
_SLOW = 0.1  # of the greatest speed
_MOST_STARTS = 40
_DEEP = 0.4  # of the deepest passage's digits: a shallower one is a loop of the orbit's own
_BOTTLENECK = 4.0  # within this factor of its least speed, a cycle passes the ghost of a fold
_FALL_AN_INTERVAL = 2.0  # of a logarithm that is to be held as a plain state

Guess = tuple[str, Connection]


@dataclass(frozen=True)
class _Passage:
    state: Vector  # the equilibrium
    sample: int  # the nearest to it
    gap: float


class Passages:
    """The places at which a cycle of an autonomous flow all but stops."""

    def __init__(self, problem: CurveProblem, p: Vector, orbit: Orbit) -> None:
        self._problem, self._p, self._orbit = problem, p, orbit
        # At the stages, even a stiff flow has the slope of the orbit.
        self._phases = orbit.phases[:, 1:].ravel()
        self._states = states = orbit.states[:, 1:].reshape(len(self._phases), -1)
        spans, sizes = np.ptp(states, axis=0), np.abs(states).max(axis=0) + problem.typical
        self._units = np.maximum(spans, _LEAST_SPAN * (spans / sizes).max() * sizes)
        self._speeds = np.abs(problem.field.evaluate(states, p) / self._units).max(axis=1)
        self._can_vanish = np.isin(np.arange(len(spans)), positive_states(problem.model))

    def gaps(self, state: Vector, others: Matrix | None = None) -> Vector:
        """Return a state's distance from each sample of the cycle, or from other states."""
        away = (self._states if others is None else others) - state
        away -= whole_laps(away, self._problem.numerics.angle_periods)
        return np.asarray(np.abs(away / self._units).max(axis=-1))

    def _slowest(self) -> list[int]:
        speeds = self._speeds
        is_least = (speeds <= np.roll(speeds, 1)) & (speeds <= np.roll(speeds, -1))
        (slow,) = np.nonzero(is_least & (speeds < _SLOW * speeds.max()))
        return list(slow[speeds[slow].argsort()][:_MOST_STARTS])

    def _spectrum(self, state: Vector, present: NDArray[np.bool_]) -> Vector:
        jacobian = self._problem.field.jacobian(state, self._p)
        return np.linalg.eigvals(jacobian[np.ix_(present, present)]).real

    def _saddles(self) -> list[Vector]:
        problem, starts = self._problem, self._states[self._slowest()]
        infinite, everything = np.full(len(self._units), np.inf), self._units > 0
        limits = np.array([self._units, np.where(self._can_vanish, 0.0, -infinite), infinite])
        address, roots = problem.field.linearisation(()), starts[:0]
        saddles: list[Vector] = []
        for _ in range(2):  # beside a fold, Newton's method may first find the node
            found = starts.copy()
            for root in found[newton(address, False, self._p, limits, found, roots) >= CONVERGED]:
                if self.gaps(root).min() < NEAR and not (self.gaps(root, roots) < _SAME).any():
                    roots, rates = np.vstack([roots, root]), self._spectrum(root, everything)
                    saddles += [root] * bool(rates.min() < 0 < rates.max())
            if len(saddles) == len(roots):
                break
        return saddles

    def _passages_of(self, state: Vector) -> list[_Passage]:
        gaps = self.gaps(state)
        order = np.roll(np.arange(len(gaps)), -int(gaps.argmax()))
        visits = np.split(order, np.flatnonzero(np.diff(gaps[order] < _AWAY)) + 1)
        deepest = min(NEAR, max(gaps.min(), _LEAST_GAP**2) ** _DEEP)
        nearest = (int(visit[gaps[visit].argmin()]) for visit in visits)
        return [_Passage(state, k, gaps[k]) for k in nearest if gaps[k] < deepest]

    def _stretch(self, chain: list[_Passage], is_folded: bool) -> tuple[float, float] | None:
        """Return the phases between which the first leg is clear of its two saddles, if ever."""
        leaving, arriving, count = chain[0], chain[1 % len(chain)], len(self._phases)
        last = arriving.sample + count * (arriving.sample <= leaving.sample)
        samples = np.arange(leaving.sample, last + 1)
        is_clear = np.ones(len(samples), bool)
        for passage in (leaving, arriving):
            gaps = self.gaps(passage.state)[samples % count]
            is_clear &= gaps > (_FOLD_GAP if is_folded else _LEAST_GAP)
        if is_folded:
            is_clear &= self._speeds[samples % count] > _BOTTLENECK * self._speeds.min()
        (clear,) = is_clear.nonzero()
        if not len(clear):
            return None
        ends = samples[[max(clear[0] - 1, 0), min(clear[-1] + 1, len(samples) - 1)]]
        first, second = (self._phases[ends % count] + ends // count).tolist()
        return first, second

    def _leg(self, chain: list[_Passage], is_folded: bool) -> tuple[Orbit, Matrix] | None:
        """Return the first leg and the saddles. A state that a saddle lacks is held plain."""
        if (stretch := self._stretch(chain, is_folded)) is None:
            return None
        twice, (start, end) = self._orbit.doubled(), np.divide(stretch, 2)
        saddles = np.array([passage.state for passage in chain])
        is_lacking = self._can_vanish & (saddles == 0)
        turns_plain = twice.is_logarithm & is_lacking.any(axis=0)
        inner = twice.nodes[(start < twice.nodes) & (twice.nodes < end)]
        nodes = np.concatenate([[start], inner[1:-1], [end]])
        states = twice.states_at(nodes)
        is_absent = is_lacking[:2].all(axis=0) & (states.max(axis=0) <= NEAR * self._units)
        depths = np.log(np.maximum(states / self._units, _LEAST_GAP**2))
        falls = np.abs(np.diff(depths * (turns_plain & ~is_absent), axis=0)).max(axis=1)
        parts = np.append(0, (1 + falls // _FALL_AN_INTERVAL).cumsum())
        count = max(int(parts[-1]), 2 * FEWEST_INTERVALS)
        nodes = np.interp(np.linspace(0, parts[-1], count + 1), parts, nodes)

        def values_at(phases: Vector) -> Matrix:
            values = twice.values_at(start + (end - start) * phases)
            return np.asarray(np.exp(values, out=values, where=turns_plain) * ~is_absent)

        is_held = twice.is_logarithm & ~turns_plain
        logarithms = sum(1 << state for state in np.flatnonzero(is_held).tolist())
        time, mesh = (end - start) * twice.period, (nodes - start) / (end - start)
        leg = Orbit.sampled(time, mesh, values_at, logarithms)
        saddles += whole_laps(states[0] - saddles[0], self._problem.numerics.angle_periods)
        return leg, np.log(np.abs(saddles), out=saddles, where=is_held)

    def _connection(self, chain: list[_Passage], is_resonant: bool = False) -> Connection | None:
        """Return the first leg, if one parameter can break it, or none if `is_resonant`."""
        if (found := self._leg(chain, False)) is None:
            return None
        leg, saddles = found
        present = leg.values.any(axis=(0, 1)) | leg.is_logarithm
        counted = np.ones_like(present) if is_resonant else present
        counts = {int((self._spectrum(passage.state, counted) > 0).sum()) for passage in chain}
        if len(counts) > 1 or not 0 < min(counts) < counted.sum():
            return None
        is_possible = not is_resonant or (counts == {1} and not present.all())
        return Connection(leg, saddles, min(counts), is_resonant) if is_possible else None

    def _through_folds(self) -> Iterator[Guess]:
        slowest = self._slowest()
        narrow = [k for k in slowest if self._speeds[k] < _BOTTLENECK * self._speeds[slowest[0]]]
        chain: list[_Passage] = []
        for sample in narrow:
            if all(self.gaps(known.state)[sample] > NEAR for known in chain):
                chain.append(_Passage(self._states[sample], sample, 0.0))
        in_order = sorted(chain, key=lambda passage: passage.sample)
        if 0 < len(chain) <= MOST_SADDLES and (found := self._leg(in_order, True)):
            leg, saddles = found
            rates = self._spectrum(chain[0].state, leg.values.any(axis=(0, 1)) | leg.is_logarithm)
            others = np.delete(rates, np.abs(rates).argmin())
            yield "SNIC", Connection(leg, saddles, int((others > 0).sum()))

    def _is_neared(self, passage: _Passage, earlier: Orbit) -> bool:
        states = earlier.states.reshape(-1, len(self._units))
        before = self.gaps(passage.state, states).min()
        return bool(before < _LEAST_GAP or self.gaps(passage.state).min() < _CLOSING * before)

    def _may_join(self, leaving: Vector, arriving: Vector) -> bool:
        """Tell whether the boundary lets an orbit run from one saddle to the other."""
        for saddle, other, way in ((leaving, arriving, 1), (arriving, leaving, -1)):
            rates = np.diag(self._problem.field.jacobian(saddle, self._p))
            changes = self._can_vanish & (saddle == 0) & (other != 0)
            if changes.sum() == 1 and way * rates[changes][0] < 0:
                return False
        return True

    def guesses(self, widest_gap: float = NEAR, earlier: Orbit | None = None) -> Iterator[Guess]:
        """Yield the kinds and rough orbits that the cycle may near, the likeliest first.

        A saddle that an `earlier`, shorter cycle passed as closely is on no heteroclinic cycle.
        """
        visits = [self._passages_of(saddle) for saddle in self._saddles()]
        visits = sorted(filter(None, visits), key=lambda own: min(one.gap for one in own))
        if min((one.gap for own in visits for one in own), default=0.0) > widest_gap:
            return
        neared = [own for own in visits if earlier is None or self._is_neared(own[0], earlier)]
        chain = sorted((one for own in neared for one in own), key=lambda one: one.sample)
        rounds = [chain[k:] + chain[:k] for k in range(len(chain))]
        is_cycle = len(neared) > 1 and len(chain) <= MOST_SADDLES
        is_cycle = is_cycle and all(self._may_join(a.state, b.state) for a, b, *_ in rounds)
        rounds = rounds if is_cycle else []
        for turn in rounds:
            if turn[0].state is not turn[1].state and (leg := self._connection(turn)):
                yield "HET", leg
        for own in visits:
            own.sort(key=lambda one: one.sample)
            if loop := self._connection(own[:2]):
                yield "HOM", replace(loop, saddles=loop.saddles[:1])
        if widest_gap >= NEAR:
            yield from self._through_folds()
        for turn in rounds:
            if leg := self._connection(turn, is_resonant=True):
                yield "HET", leg
