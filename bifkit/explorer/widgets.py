"""The parts of the explorer's figure, and where they stand."""

from __future__ import annotations

import textwrap
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, TransformedBbox
from matplotlib.widgets import Button, TextBox

from bifkit.explorer.panels import Panels
from bifkit.plotting import style as look

_SIZE = (10.0, 6.6)  # inches: it fits a laptop's screen, and a notebook's column
# Places are shares of the figure: left, bottom, width and height.
_MAIN = (0.075, 0.275, 0.585, 0.695)
_PANELS = [(0.755, bottom, 0.23, 0.185) for bottom in (0.775, 0.495, 0.215)]
_LEGEND_ROW, _LEGEND_COLUMNS = 0.029, 5
_ROW, _HEIGHT = 0.015, 0.048
_BUTTONS = {
    "Continue": (0.015, 0.1),
    "Undo": (0.125, 0.08),
    "Other view": (0.215, 0.11),
    "Second parameter": (0.49, 0.16),
    "Follow": (0.895, 0.09),
}
_BOX = (0.66, 0.225)
_LINES = {"selection": 0.185, "message": 0.155}
_LINE_LENGTH, _MOST_LINES = 135, 3
_BEYOND_FRAME = 0.022  # of the main Axes
_PALE = "0.92"


class _StillAxes(Axes):
    """Axes that paste their last picture while nothing in them has changed.

    Not every back end can blit. They must be the first that their figure draws.
    """

    _picture: tuple[object, object] = (None, None)

    def apply_aspect(self, position: Any = None) -> None:
        was_stale = self.stale  # every drawing calls this, and it always reports a change
        super().apply_aspect(position)
        self.stale = was_stale

    def draw(self, renderer: RendererBase) -> None:
        figure: Any = self.figure
        pixels: Any = renderer
        if figure.canvas.is_saving() or not hasattr(renderer, "copy_from_bbox"):
            super().draw(renderer)
            self._picture = None, None
            return
        setting = figure.bbox.bounds, self.bbox.bounds, self.viewLim.bounds, figure.get_facecolor()
        if self.stale or setting != self._picture[0]:
            super().draw(renderer)
            self._picture = setting, pixels.copy_from_bbox(figure.bbox)
        else:
            pixels.restore_region(self._picture[1])


class _Box(TextBox):
    def stop_typing(self) -> None:
        if self.capturekeystrokes:  # matplotlib's would draw the figure at every click elsewhere
            super().stop_typing()

    def _resize(self, event: Any) -> None:
        self.stop_typing()


class Widgets:
    """The main Axes with the mark of the selection, the panels, two texts and the controls."""

    def __init__(self) -> None:
        self.figure = figure = plt.figure(figsize=_SIZE, layout="none")
        self.axes: Axes = figure.add_axes(_MAIN, axes_class=_StillAxes)
        self.panels = Panels([figure.add_axes(place) for place in _PANELS])
        # It belongs to the figure, so that moving it leaves the main Axes as they are.
        self.mark = Line2D([], [], transform=self.axes.transData, gid="selected", zorder=3)
        self.mark.set(color=look.VERMILION, markersize=12, fillstyle="none", markeredgewidth=1.8)
        # The ends of branches lie on the frame, so marks and clicks reach a little beyond it.
        self.reach = TransformedBbox(Bbox.unit().padded(_BEYOND_FRAME), self.axes.transAxes)
        self.mark.set_clip_box(self.reach)
        figure.add_artist(self.mark)
        self._texts = {
            name: figure.text(0.015, height, "", va="top", size=9, parse_math=False, usetex=False)
            for name, height in _LINES.items()
        }
        self._texts["selection"].set_fontweight("bold")
        self.buttons = {
            name: Button(self._strip(*place), name, color=_PALE, hovercolor=_PALE, useblit=False)
            for name, place in _BUTTONS.items()
        }
        self.box = _Box(self._strip(*_BOX), "", color="white", hovercolor="white")
        for text in (self.box.text_disp, *(button.label for button in self.buttons.values())):
            text.set_fontsize(9)

    def _strip(self, left: float, width: float) -> Axes:
        ax = self.figure.add_axes((left, _ROW, width, _HEIGHT))
        ax.xaxis.set_visible(False)
        ax.yaxis.set_visible(False)
        return ax

    def name_selection(self, text: str) -> None:
        self._texts["selection"].set_text(text)

    def say(self, text: str, is_failure: bool = False) -> None:
        lines = [part for line in text.splitlines() for part in textwrap.wrap(line, _LINE_LENGTH)]
        colour = look.VERMILION if is_failure else look.BLACK
        self._texts["message"].set(text="\n".join(lines[:_MOST_LINES]), color=colour)

    def lift_legend(self) -> None:
        """Move the legend above the main Axes, where it hides nothing that could be clicked."""
        rows = 0
        if (old := self.axes.get_legend()) is not None:
            names = [text.get_text() for text in old.get_texts()]
            rows = -(-len(names) // _LEGEND_COLUMNS)
            self.axes.legend(
                list(filter(None, old.legend_handles)),
                names,
                loc="lower right",
                bbox_to_anchor=(1, 1),
                ncols=_LEGEND_COLUMNS,
                fontsize=8,
                frameon=False,
                borderaxespad=0,
                columnspacing=1,
            )
        left, bottom, width, height = _MAIN
        self.axes.set_position((left, bottom, width, height - _LEGEND_ROW * max(rows - 0.5, 0)))
