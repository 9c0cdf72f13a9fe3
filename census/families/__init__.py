"""The families of random models. A model depends only on the seed, its number and its family."""

from dataclasses import replace

import numpy as np

from census.case import Case
from census.families import cells, closed_forms, kinks, maps, oscillators, populations
from census.families.drawing import between

WIDE_SHARE = 1 / 6  # of the models get a range that is far too wide, as people guess it
WIDENING = (10, 100)

FAMILIES = {
    "isolas": closed_forms.ISOLAS,
    "normal_forms": closed_forms.NORMAL_FORMS,
    "kinks": kinks.KINKS,
    "angles": oscillators.ANGLES,
    "forced": oscillators.FORCED,
    "troughs": populations.TROUGHS,
    "sums": populations.SUMS,
    "rings": cells.RINGS,
    "calcium": cells.CALCIUM,
    "lasers": oscillators.LASERS,
    "economies": oscillators.ECONOMIES,
    "chaos": oscillators.CHAOS,
    "maps": maps.MAPS,
}


def draw(seed: int, number: int, family: str | None = None) -> tuple[str, Case]:
    """Return a family's name and a model of it. Families, and their members, take turns."""
    turn = number
    if family is None:
        turn, place = divmod(number, len(FAMILIES))
        family = list(FAMILIES)[place]
    rng = np.random.default_rng([seed, number])
    members = FAMILIES[family]
    case = members[(seed + turn) % len(members)](rng)
    if rng.random() < WIDE_SHARE:
        case = replace(case, widening=between(rng, *WIDENING))
    return family, case
