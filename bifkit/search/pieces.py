"""The search on each smooth piece of a model with abs, min, max or conditions.

Newton's method on the model itself hops between pieces, and misses a root in a narrow one. On a
piece that goes on beyond its switches it does not.
"""

from itertools import product

import numpy as np

from bifkit.model.compiled.pieces import pieces_of
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.newton import FAILED, LOWER, SCALE, UPPER, newton
from bifkit.search.scatter import scattered_starts
from bifkit.search.sieve import Sieve

_MOST_SWITCHES = 10  # for which every piece is tried
_STARTS, _FEWEST_STARTS, _MOST_STARTS = 256, 2, 24  # in all, and on one piece
_SPREAD = 1.0  # decades


def search_pieces(condition: EquilibriumCondition, sieve: Sieve, limit: int) -> int:
    """Add the roots of the pieces to the sieve; return its limit, raised by one for each piece.

    With many switches or a floor, the pieces are those of scattered points, and then those in
    which the roots of others lie.
    """
    pieces, p = pieces_of(condition.numerics.lifted_field, len(condition.p)), condition.p
    if pieces is None:
        return limit
    random, address = np.random.default_rng(0), pieces.field.linearisation()
    limits = np.empty_like(condition.limits)
    limits[SCALE], limits[LOWER], limits[UPPER] = (
        condition.typical,
        condition.lower,
        condition.upper,
    )
    points = scattered_starts(condition, random, _STARTS, _SPREAD)

    def sides_at(states: np.ndarray) -> list[tuple[float, ...]]:
        return list(map(tuple, pieces.sides_of(pieces.natural(states, p)).tolist()))

    is_few = pieces.count <= _MOST_SWITCHES and not pieces.is_floor.any()
    known = dict.fromkeys(product((0.0, 1.0), repeat=pieces.count) if is_few else sides_at(points))
    waiting, roots = list(known), []
    count = min(max(_STARTS // len(known), _FEWEST_STARTS), _MOST_STARTS)
    for sides in waiting:
        starts = points[random.integers(len(points), size=count)]
        outcomes = newton(address, condition.model.is_map, np.append(p, sides), limits, starts)
        roots.append(starts[outcomes != FAILED])
        for other in () if is_few else sides_at(roots[-1]):
            if other not in known and len(known) < 2**_MOST_SWITCHES:
                known[other] = None
                waiting.append(other)
    if len(found := np.vstack(roots)):
        sieve.add(found, condition.solve(found, condition.typical), limit + len(known))
    return limit + len(known)
