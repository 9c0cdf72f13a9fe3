"""Following every way through a function's `if` statements, and joining the results."""

import dis
import math
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from traceback import walk_stack, walk_tb
from types import FrameType
from typing import Any, NamedTuple

from bifkit.model.text import terms
from bifkit.model.text.terms import Term, Value

MARK = "__traced_by_bifkit__"  # in the globals of each function that is being traced
MOST_PATHS = 1_024
MOST_DECISIONS = 100  # on one path
MOST_OPERATIONS = 1_000_000  # on all paths together
_DEEPEST_JOIN = 50  # levels that a condition is moved into a formula


class Untraceable(BaseException):
    """A step has no equation. It is no Exception, which the function itself might catch."""


class Outcome(NamedTuple):
    rates: list[Value]
    variables: dict[str, Value]


class Tracer:
    """Runs a function once for each combination of answers to its conditions."""

    def __init__(self, run: Callable[[], Outcome]) -> None:
        self._run = run
        self._answers: dict[Term, bool] = {}
        self._frames: list[FrameType] = []
        self._paths = 1
        self._operations = 0

    def outcome(self) -> Outcome:
        token = TRACER.set(self)
        try:
            outcome = self._explore({})
        finally:
            TRACER.reset(token)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _explore(self, given: dict[Term, bool]) -> Outcome | Exception:
        """Return the outcome after the given answers, or the error if the function has none."""
        answers = self._answers = dict(given)
        self._frames = []
        outcome: Outcome | Exception
        try:
            outcome = self._run()
        except Exception as error:
            if not _is_a_guard(error):
                raise
            outcome = error
        while len(answers) > len(given):
            condition, _ = answers.popitem()
            outcome = _joined(condition, outcome, self._explore(answers | {condition: False}))
        return outcome

    def count(self) -> None:
        """Note one operation."""
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            raise Untraceable(
                f"it takes over {MOST_OPERATIONS:,} operations. Use Model.from_function."
            )
        if not self._frames:  # a frame that is held keeps its variables when it returns
            self._frames = [frame for frame, _ in traced(walk_stack(sys._getframe()))]

    def variables(self) -> dict[str, Any]:
        """Return the local variables of the run that has just ended."""
        return {name: value for frame in self._frames for name, value in frame.f_locals.items()}

    def decide(self, condition: Term) -> bool:
        """Return this path's answer to a condition."""
        if condition.kind == "not":
            return not self.decide(_as_term(terms.truth(condition.parts[0])))
        if condition.kind == "compare" and condition.text not in ("<", "=="):
            # One spelling for each question, so that x > 0 and x <= 0 are never both false.
            sign, (a, b) = condition.text, condition.parts
            sides = (a, b) if sign in (">=", "!=") else (b, a)
            answer = self.decide(_as_term(terms.compare("==" if sign == "!=" else "<", *sides)))
            return answer == (sign == ">")
        if condition not in self._answers:
            if (implied := self._implied(condition)) is not None:
                return implied
            self._paths += 1
            if self._paths > MOST_PATHS or len(self._answers) >= MOST_DECISIONS:
                raise Untraceable(
                    f"its conditions give over {MOST_PATHS:,} cases, or over {MOST_DECISIONS} in a "
                    "row. Write np.where, min or max in place of if, and no while loop on a state."
                )
            self._answers[condition] = True
        return self._answers[condition]

    def _implied(self, condition: Term) -> bool | None:
        """Return the answer that earlier comparisons of the same term with numbers have settled."""
        if not (asked := _threshold(condition)):
            return None
        term, level, is_upper = asked
        low, high = -math.inf, math.inf
        for earlier, answer in self._answers.items():
            if (known := _threshold(earlier)) and known[0] is term:
                if known[2] == answer:
                    high = min(high, known[1])
                else:
                    low = max(low, known[1])
        return is_upper if high < level else not is_upper if low > level else None


TRACER: ContextVar[Tracer] = ContextVar("tracer")


def traced(frames: Iterator[tuple[FrameType, int]]) -> list[tuple[FrameType, int]]:
    """Return the frames, with their lines, that run the user's own code."""
    return [(frame, line) for frame, line in frames if MARK in frame.f_globals]


def _as_term(value: Value) -> Term:
    assert isinstance(value, Term)
    return value


def _threshold(condition: Term) -> tuple[Value, float, bool] | None:
    """Return the term and the number of ``term < number`` (and True) or of the reverse."""
    if condition.text == "<":
        a, b = condition.parts
        if isinstance(b, float):
            return a, b, True
        if isinstance(a, float):
            return b, a, False
    return None


def _is_a_guard(error: Exception) -> bool:
    """Tell whether the function itself says that it has no value on this path."""
    *_, (frame, _) = walk_tb(trace := error.__traceback__)
    while trace and trace.tb_next:
        trace = trace.tb_next
    if MARK not in frame.f_globals or not trace:
        return False
    is_raised = dis.opname[frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    return is_raised or isinstance(error, UnboundLocalError)


def _joined(
    condition: Term, then: Outcome | Exception, otherwise: Outcome | Exception
) -> Outcome | Exception:
    if isinstance(then, Exception) or isinstance(otherwise, Exception):
        return otherwise if isinstance(then, Exception) else then
    rates = [_chosen(condition, a, b) for a, b in zip(then.rates, otherwise.rates)]
    shared = (name for name in then.variables if name in otherwise.variables)
    return Outcome(
        rates, {x: _chosen(condition, then.variables[x], otherwise.variables[x]) for x in shared}
    )


def _chosen(condition: Term, a: Value, b: Value, depth: int = 0) -> Value:
    """Return a or b by the condition, which is moved to the one part in which they differ."""
    if isinstance(a, Term) and isinstance(b, Term) and depth < _DEEPEST_JOIN:
        differing = [k for k, (x, y) in enumerate(zip(a.parts, b.parts)) if x != y]
        is_alike = (a.kind, a.text, len(a.parts)) == (b.kind, b.text, len(b.parts))
        if is_alike and len(differing) == 1 and a.kind not in ("compare", "power"):
            parts, (k,) = list(a.parts), differing
            parts[k] = _chosen(condition, a.parts[k], b.parts[k], depth + 1)
            return terms.rebuilt(a, parts)
    return terms.choose(condition, a, b)
