"""``python -m bifkit`` is the ``bifkit`` command."""

import gc

from bifkit.cli import main

_OBJECTS_PER_COLLECTION = 100_000


def run() -> int:
    """Run the command in a process of its own.

    The libraries load half a million objects that live to the end. Searching those for garbage,
    while they load and again at exit, would take a sixth of a short run.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    raise SystemExit(run())
