"""The outcomes of a census, as text."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from census.trial import VERDICTS, Outcome

SLOWEST = 5


def described(outcome: Outcome, most_reasons: int | None = None) -> str:
    head = (
        f"{outcome.number} {outcome.family}: {outcome.verdict}, {outcome.seconds:.1f} s, "
        f"{outcome.size / 1e6:.2f} MB"
    )
    return "\n    ".join([head, outcome.call, *outcome.reasons[:most_reasons]])


def _row(name: str, outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.verdict for outcome in outcomes)
    return f"{name:<12}" + "".join(f"{counts[word]:>{len(word) + 2}}" for word in VERDICTS)


def summary(outcomes: Sequence[Outcome]) -> str:
    lines = [" " * 12 + "".join(f"  {word}" for word in VERDICTS)]
    for family in sorted({outcome.family for outcome in outcomes}):
        lines.append(_row(family, [o for o in outcomes if o.family == family]))
    lines.append(_row(f"all {len(outcomes)}", outcomes))
    if timed := [outcome for outcome in outcomes if outcome.verdict != "crashed"]:
        median, most = np.percentile([outcome.seconds for outcome in timed], [50, 95])
        slowest = sorted(timed, key=lambda outcome: -outcome.seconds)[:SLOWEST]
        largest = max(timed, key=lambda outcome: outcome.size)
        lines += [
            f"Median {median:.2f} s, 95% within {most:.2f} s.",
            "Slowest: " + ", ".join(f"{o.number} ({o.seconds:.1f} s)" for o in slowest) + ".",
            f"Largest file: {largest.number} ({largest.size / 1e6:.2f} MB).",
        ]
    return "\n".join(lines)
