"""Judging many SBML files, for `compare_sbml` and `sbml_diagrams`."""

from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path


def tally(places: Iterable[str], judge: Callable[[Path], tuple[str, str]]) -> bool:
    """Print the kind and detail of each file's outcome, then the counts; tell if any failed."""
    counts: Counter[str] = Counter()
    for place in map(Path, places):
        for path in sorted(place.glob("*.xml")) or [place]:
            kind, detail = judge(path)
            counts[kind] += 1
            print(f"{path.stem} {kind}: {detail:.600}", flush=True)
    for kind, count in counts.most_common():
        print(f"{count:4} {kind}")
    return any(kind.startswith("FAILED") for kind in counts)
