"""Checking the special points of a one-parameter branch against the ordinary points around them.

The loop makes one event of tests that vanish together, and takes every sign change of a flat or
wild test at face value. The signs on either side of such a cluster tell what really happened.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bifkit.continuation.curve import CORNER, DOUBT, EVENT, ORIENTATION, Stop
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.special import critical_value, is_same_point
from bifkit.curves.systems.kind import FLIP_TEST, FOLD_TEST

_VISIBLE_SPEED = 1e-7  # of the range, below which the parameter's direction is noise
_NOT_AN_EVENT = -1
_ON_END = 1e-8  # of the range: a point this near an end of it cannot be told from the end
_AT_BIRTH = 1e-7  # and this near the birth of its cycles, from that

_SIZE_AT_ZERO = 1e-3  # of the range: stands for the size of a parameter that is near zero
_AT_POLE = 1e-8  # of the range: this near a pole, the states' rounding swamps the tests
_MOST_MESH_DOUBT = 1e-6  # a fold test that is larger than a mesh can make it is real
_SPLIT = 1e-6  # of the parameter: how far the error of a mesh can part a pitchfork from its turn
_JOINED = 1e-4  # special points that differ by less may be one, seen by two tests
_FAR_MULTIPLIER = 1.5  # a critical multiplier that is this large, or under a half, is noise
_CRITICAL_PAIR = 1e-7  # of its frequency: a pair with a smaller rate crosses here too
_BIRTHS = frozenset({Stop.ORIGIN, Stop.SHRUNK, Stop.HALVED})  # the ends at which cycles are born


class _Tally:
    """Collects corrections: for a row, the event that each of its copies should stand for."""

    def __init__(self, trace: Trace) -> None:
        self._problem, self._records, self._kinds = trace.problem, trace.records, trace.kinds
        self._stops = trace.stops
        self._names = trace.problem.kind.crossings
        self._values: list[float] = trace.records.unknown(0).tolist()
        self._tests = trace.problem.tests(trace.records.diagnostics)
        self._width = float(trace.problem.widths[0])
        self.events: dict[int, list[int]] = {}
        self.branch_points: list[int] = []
        self.doubted: list[int] = []

    def _span(self, first: int, last: int) -> float:
        values = self._values[first : last + 1]
        return max(values) - min(values)

    def _is_still(self, first: int, last: int) -> bool:
        """Tell whether the parameter keeps its value over these rows, to within its error."""
        value = self._values[first]
        blur = self._problem.parameter_noise * (abs(value) + _SIZE_AT_ZERO * self._width)
        return abs(self._values[last] - value) <= blur and self._span(first, last) <= blur

    def _is_flat(self, first: int, last: int) -> bool:
        """Tell whether all these rows look like folds, which those of a canard do not."""
        if not self._is_still(first, last):
            return False
        gaps = self._tests[first : last + 1, FOLD_TEST]
        return not (np.abs(gaps) > self._problem.flat_fold_test).any()

    def _is_at_pole(self, row: int) -> bool:
        """Tell whether the branch runs off to infinity from this row, with rounding to match."""
        if Stop.UNBOUNDED not in self._stops:
            return False
        tails = zip(self._stops, (self._span(0, row), self._span(row, len(self._values))))
        return any(stop == Stop.UNBOUNDED and span < _AT_POLE * self._width for stop, span in tails)

    def _faint_tail(self, fold: int) -> range:
        """Return the rows from a fold to an end of the cycles, if it is only their error.

        Where cycles are born, a mesh that lacks their symmetry bends the branch.
        """
        diagnostics = self._records.diagnostics
        for stop, rows in zip(self._stops, (range(1, fold + 1), range(fold, len(diagnostics)))):
            if stop in _BIRTHS and 1 < len(rows) < 12:
                gaps = np.abs(self._tests[rows, FOLD_TEST])
                if not (gaps > 200 * min(diagnostics[fold, DOUBT], _MOST_MESH_DOUBT)).any():
                    return rows
        return range(0)

    def clusters(self) -> list[list[int]]:
        found: list[list[int]] = []
        for row in self._kinds:
            if self._records.diagnostics[row, CORNER]:  # no test vanishes there
                continue
            before = found[-1][-1] if found else row
            if before < row and self._is_still(before, row) and self._are_joined(before, row):
                found[-1].append(row)
            else:
                found.append([row])
        return found

    def _are_joined(self, one: int, other: int) -> bool:
        diagnostics = self._records.diagnostics
        return self._is_flat(one, other) or is_same_point(
            self._problem, diagnostics[one], diagnostics[other], _JOINED
        )

    def drop_split_turns(self) -> None:
        """Drop a fold that is only the turn of a pitchfork, on a mesh that lacks its symmetry."""
        for pair in pairwise(self._kinds):
            folds = self._of("fold", list(pair))
            if not (folds and self._of("branch", list(pair))):
                continue
            size = abs(self._values[pair[0]]) + _SIZE_AT_ZERO * self._width
            is_flat = not (np.abs(self._tests[pair[0] : pair[1] + 1, FOLD_TEST]) > _JOINED).any()
            if is_flat and self._span(*pair) < _SPLIT * size:
                self._drop(folds)

    def _is_blank(self, row: int) -> bool:
        return row not in self._kinds and math.isnan(self._tests[row, FOLD_TEST])

    def _of(self, crossing: str, rows: list[int]) -> list[int]:
        name = self._names.get(crossing)
        return [row for row in rows if self._kinds[row] == name]

    def _drop(self, rows: list[int]) -> None:
        self.events.update((row, [_NOT_AN_EVENT]) for row in rows)

    def _add(self, row: int, event: int) -> None:
        self.events.setdefault(row, [int(self._records.diagnostics[row, EVENT])]).append(event)

    def check(self, rows: list[int]) -> None:
        left, right, last = rows[0] - 1, rows[-1] + 1, len(self._records) - 1
        folds = self._of("fold", rows)
        while left > 0 and self._is_blank(left):
            left -= 1
        while right < last and self._is_blank(right):
            right += 1
        if self._is_at_pole(rows[0]):
            self._drop(rows)
        elif folds and (self._is_flat(0, rows[-1]) or self._is_flat(rows[0], last)):
            self._drop(folds)  # a family of solutions at one parameter value
        elif folds and (tail := self._faint_tail(folds[0])):
            self.events.update((row, []) for row in tail)
        elif len(rows) > 1 and self._is_flat(rows[0], rows[-1]):
            kept = [] if self._of("branch", rows) else folds[len(folds) // 2 :][: len(folds) % 2]
            self._drop([row for row in folds if row not in kept])
        elif left >= 0 and right <= last:
            self._compare(rows, left, right)

    def _compare(self, rows: list[int], left: int, right: int) -> None:
        reals = self._of("fold", rows) or self._of("branch", rows)
        before, after = self._tests[left].tolist(), self._tests[right].tolist()
        if self._problem.on_circle and not self._check_multipliers(rows, left, right):
            return
        if before[FOLD_TEST] * after[FOLD_TEST] < 0 and not reals:
            self._add(rows[0], FOLD_TEST)
        if before[FLIP_TEST] * after[FLIP_TEST] < 0 and not self._of("flip", rows):
            self._add(rows[-1], FLIP_TEST)
        if reals and not self._of("pair", rows):
            self._check_pair(reals[0], left, right)

    def _check_multipliers(self, rows: list[int], left: int, right: int) -> bool:
        """Hold the folds against the parameter's motion; False if the cluster is noise."""
        speeds = [self._records.speed(row) / self._width for row in (left, right)]
        is_visible = min(map(abs, speeds)) > _VISIBLE_SPEED
        turns = is_visible and speeds[0] * speeds[1] < 0
        values = [critical_value(self._problem, self._records.diagnostics[row]) for row in rows]
        if not turns and not all(0.5 < abs(value) < _FAR_MULTIPLIER for value in values):
            self._drop(rows)
            self.doubted += rows
            return False
        folds = self._of("fold", rows)
        if turns and len(folds) == 2 and not self._of("branch", rows):
            # One turn, so one fold. With a symmetry the multiplier comes back through 1.
            speeds = [abs(self._records.speed(row)) for row in folds]
            self.branch_points.append(folds[int(np.argmax(speeds))])
        return True

    def _check_pair(self, row: int, left: int, right: int) -> None:
        """Add the pair that crosses together with a real eigenvalue, if there is one."""
        problem = self._problem
        spectra = problem.spectra(self._records.diagnostics[left : right + 1]).tolist()
        unit = problem.on_circle

        def rate(value: complex) -> float:
            return abs(value) - 1 if unit else value.real

        for index, value in enumerate(spectra[row - left]):
            if value.imag > 0 and abs(rate(value)) < _CRITICAL_PAIR * value.imag:
                sides = [
                    min(side, key=lambda v: abs(v - value)) for side in (spectra[0], spectra[-1])
                ]
                is_same = all(abs(side - value) < 0.5 * value.imag for side in sides)
                if is_same and rate(sides[0]) * rate(sides[1]) < 0:
                    self._add(row, len(problem.kind.tests) + index)


def tallied(trace: Trace) -> Trace:
    """Return the trace with coinciding special points told apart, and those of noise removed."""
    if not trace.kinds:
        return trace
    tally = _Tally(trace)
    for rows in tally.clusters():
        tally.check(rows)
    if len(trace.kinds) > 1 and trace.problem.finer() is not None:
        tally.drop_split_turns()
    if not (tally.events or tally.branch_points):
        return trace
    old = trace.records
    diagnostics = old.diagnostics.copy()
    diagnostics[tally.branch_points, ORIENTATION], diagnostics[tally.doubted, DOUBT] = 0, 1
    wanted = [
        tally.events.get(row, [event if row in trace.kinds else _NOT_AN_EVENT])
        for row, event in enumerate(diagnostics[:, EVENT])
    ]
    kept = np.repeat(np.arange(len(old)), [len(events) for events in wanted])
    diagnostics = diagnostics[kept]
    diagnostics[:, EVENT] = np.concatenate(wanted)
    return replace(trace, records=replace(old.taken(kept), diagnostics=diagnostics))


def _is_echo(trace: Trace, row: int) -> bool:
    problem, records = trace.problem, trace.records
    ((low, high),), value = problem.ranges.values(), records.value(row)
    width = problem.first_width_at(value)
    if min(value - low, high - value) < _ON_END * width:
        return True
    for end, stop in zip((0, -1), trace.stops, strict=True):
        if stop in _BIRTHS and abs(value - records.value(end)) < _AT_BIRTH * width:
            real_kinds = map(problem.kind.crossings.get, ("fold", "branch"))
            own, last = records.diagnostics[row], records.diagnostics[end]
            if trace.kinds.get(row, "") in real_kinds and is_same_point(
                problem, own, last, _JOINED
            ):
                return True
    return False


def without_echoes(trace: Trace) -> Trace:
    """Return the trace with no special point that is only an end of it, seen from close by.

    Such an end is a degenerate limit at an end of the range, or where the cycles are born.
    """
    problem, records = trace.problem, trace.records
    if problem.kind.is_bifurcation or not trace.kinds:
        return trace
    echoes = [row for row in records.events() if _is_echo(trace, row)]
    if not echoes:
        return trace
    diagnostics = records.diagnostics.copy()
    diagnostics[echoes, EVENT] = _NOT_AN_EVENT
    return replace(trace, records=replace(records, diagnostics=diagnostics))
