"""What Ctrl-C gives back: the part computed, but never at the price of an unstoppable loop."""

import sys
import time
from typing import TypeVar

Result = TypeVar("Result")

_SECOND_PRESS = 3.0  # seconds within which another Ctrl-C stops the program
_last_press = [-_SECOND_PRESS]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with what had been computed as `partial`."""

    def __init__(self, partial: object) -> None:
        super().__init__()
        self.partial = partial


def _is_at_prompt() -> bool:
    shell = sys.modules.get("IPython")
    return hasattr(sys, "ps1") or (shell is not None and shell.get_ipython() is not None)


def handed_back(partial: Result, stops_script: bool) -> Result:
    """Return the partial result of an interrupted call and say so, or raise `Interrupted`."""
    before, _last_press[0] = _last_press[0], time.monotonic()
    if _last_press[0] - before < _SECOND_PRESS or (stops_script and not _is_at_prompt()):
        raise Interrupted(partial)
    print(
        "bifkit: interrupted, so this result is partial. Press Ctrl-C again to stop a loop.",
        file=sys.stderr,
    )
    return partial
