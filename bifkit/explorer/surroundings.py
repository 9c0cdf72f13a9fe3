"""What the explorer needs to know of where it runs: a window, a notebook, or neither."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from types import FrameType
from typing import Any

from matplotlib.figure import Figure


def _shell() -> Any:
    module = sys.modules.get("IPython")
    return module.get_ipython() if module else None


def _is_in_browser(figure: Figure) -> bool:
    return any(kind.__name__ == "FigureCanvasWebAggCore" for kind in type(figure.canvas).__mro__)


def remedy(figure: Figure) -> str:
    """Return what to install or type if the figure takes no clicks, and otherwise nothing."""
    if figure.canvas.required_interactive_framework or _is_in_browser(figure):
        return ""
    if hasattr(_shell(), "kernel"):
        install = 'run %pip install "bifkit[jupyter]", restart Jupyter, and '
        advice = f"{'' if find_spec('ipympl') else install}type %matplotlib widget"
    else:
        advice = (
            "install Tk (python3-tk) or PyQt6, use a display, and choose the back end with "
            "%matplotlib tk in IPython or with MPLBACKEND=TkAgg"
        )
    return f"This back end of matplotlib takes no clicks. To explore, {advice}."


def open_at_prompt(figure: Figure) -> None:
    """Open a desktop window at once where a prompt keeps it alive. A script calls plt.show."""
    is_at_prompt = hasattr(sys, "ps1") or _shell() is not None
    if is_at_prompt and figure.canvas.required_interactive_framework:
        figure.show()


def name_in_caller(value: object, default: str) -> str:
    """Return the variable in which the nearest caller outside bifkit holds a value."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "bifkit":
        frame = frame.f_back
    variables = [*frame.f_locals.items(), *frame.f_globals.items()] if frame else []
    names = [name for name, held in variables if held is value and name.isidentifier()]
    return next((name for name in names if not name.startswith("_")), default)


class Transcript:
    """Prints lines of Python. A notebook would hide what a click prints, so there it displays."""

    def __init__(self, figure: Figure) -> None:
        self._lines: list[str] = []
        self._display: Any = None
        if _is_in_browser(figure) and hasattr(_shell(), "kernel"):
            figure.canvas.header_visible = False  # type: ignore[attr-defined]
            _shell().events.register("post_execute", self._open)

    def _open(self) -> None:
        """Start the display when the cell ends: below the figure, its growth moves nothing."""
        from IPython.display import display

        _shell().events.unregister("post_execute", self._open)
        self._display = display({"text/plain": ""}, raw=True, display_id=True)

    def add(self, line: str) -> None:
        self._lines.append(line)
        if self._display is None:
            print(line, flush=True)
        else:
            self._display.update({"text/plain": "\n".join(self._lines)}, raw=True)
