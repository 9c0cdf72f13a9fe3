"""Judge the diagrams of random models. Exits with 1 if one is wrong in silence, or crashes."""

import argparse
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from census.families import FAMILIES
from census.planes import PLANE_FAMILIES, plane_trial
from census.report import described, summary
from census.trial import Outcome, trial

MOST_REASONS = 5  # printed for each model of a run; --show prints all


def _outcomes(judge: Callable[[int], Outcome], count: int, processes: int) -> Iterator[Outcome]:
    if processes == 1:
        yield from map(judge, range(count))
    else:
        with multiprocessing.get_context("spawn").Pool(processes) as pool:
            yield from pool.imap(judge, range(count))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m census", description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("family", nargs="?", choices=list(FAMILIES))
    parser.add_argument("--planes", action="store_true", help="vary two parameters")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--show", type=int, metavar="NUMBER", help="judge only this model")
    parser.add_argument("--time-limit", type=float, default=120.0, help="of each diagram, in s")
    given = parser.parse_args(arguments)
    if min(given.seed, given.show or 0) < 0 or min(given.count, given.processes) < 1:
        parser.error("the seed and --show start at 0, and the count and --processes at 1")
    if given.planes and given.family not in (None, *PLANE_FAMILIES):
        parser.error(f"the models of {given.family} have no second parameter")
    judge = partial(
        plane_trial if given.planes else trial,
        given.seed,
        family=given.family,
        time_limit=given.time_limit,
    )
    if given.show is not None:
        outcomes = [judge(given.show)]
        print(described(outcomes[0]))
    else:
        outcomes = []
        for outcome in _outcomes(judge, given.count, given.processes):
            outcomes.append(outcome)
            if outcome.verdict != "right":
                print(described(outcome, MOST_REASONS), flush=True)
        print(summary(outcomes))
    return int(any(outcome.verdict in ("silent", "crashed") for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
