"""Finding what only the given parameter values make of a system: conserved sums, and counters."""

import warnings
from collections.abc import Mapping

from bifkit.errors import ModelError
from bifkit.model.laws.conserved import all_laws
from bifkit.model.laws.counters import counters_of
from bifkit.model.symbolic.algebra import Unbuildable
from bifkit.model.system import System
from bifkit.model.systems.core import Core, Omissions, core_of


def coincidences(
    whole: System, known: Omissions, fixed: Mapping[str, float], wanted: tuple[str, ...] = ()
) -> Omissions:
    """Return the `known` omissions, and those that the `fixed` parameters allow at their values.

    As few parameters as possible are held, so that the others stay free for later runs. The
    `wanted` states are never counters.
    """

    def attempt(names: list[str]) -> tuple[int, Omissions]:
        held = known._replace(held=tuple((name, fixed[name]) for name in names))
        try:
            # A sum whose weights cannot be found only makes this attempt a poor one.
            with warnings.catch_warnings(action="ignore"):
                core = Core(whole, held)
                if more := {*counters_of(core, wanted)}:
                    counters = tuple(x for x in whole.states if x in more or x in known.counters)
                    core = Core(whole, held._replace(counters=counters))
                return _dimension(core), core.omissions
        except (Unbuildable, ModelError):
            return len(whole.states), known

    needed = list(fixed)
    least, best = attempt(needed)
    if least >= _dimension(core_of(whole, known)):
        return known
    # Few parameters matter, so they are let go in halves.
    groups = [needed]
    while groups:
        group = groups.pop()
        rest = [name for name in needed if name not in group]
        dimension, omissions = attempt(rest)
        if dimension <= least:
            needed, best = rest, omissions
        elif len(group) > 1:
            groups += [group[: len(group) // 2], group[len(group) // 2 :]]
    return best


def _dimension(system: System) -> int:
    return len(system.states) - len(all_laws(system))
