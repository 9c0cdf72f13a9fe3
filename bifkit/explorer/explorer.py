"""The explorer: it turns clicks and keys into selections and steps."""

from __future__ import annotations

import gc
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backend_bases import MouseButton, key_press_handler

from bifkit.display.attractors import attractors_text
from bifkit.display.results import point_title
from bifkit.errors import ArgumentError, BifkitError
from bifkit.explorer import moves, parameters, surroundings
from bifkit.explorer.moves import Move
from bifkit.explorer.picking import Picker
from bifkit.explorer.widgets import Widgets
from bifkit.explorer.work import Place, Work
from bifkit.plotting.coordinates import Coordinate, choose, peaks_of
from bifkit.plotting.ticks import use_powers_of_ten
from bifkit.results.branch import Branch
from bifkit.results.diagram import Diagram
from bifkit.results.point import Point
from bifkit.results.regions import Region

_ON_CURVE = 4.0  # printer's points: in a plane, a click further from every curve means the region
_STRIDE = 10  # points, with Shift held
_HELP = "Click a point. ← → walk along its branch, ↑ ↓ go to special points, Enter continues."


class _View(NamedTuple):
    space: tuple[str, ...]  # the free parameters of the branches that it shows
    x: Coordinate
    y: Coordinate


class Explorer:
    """An interactive figure of a diagram or a branch; see docs/explorer.md.

    Attributes
    ----------
    figure, axes
        The matplotlib Figure, and its main Axes.
    region : Region or None
        The selected region of a plane.
    """

    def __init__(self, source: Diagram | Branch, x: Any, y: Any, name: str = "") -> None:
        import matplotlib.pyplot as plt

        name = name or surroundings.name_in_caller(source, type(source).__name__.lower())
        self._work = Work.of(source, name)
        self._past: list[tuple[Work, _View, Place | None]] = []
        self._futile: set[str] = set()  # the moves that led to a branch that was drawn already
        self._place: Place | None = None
        self._is_busy = False
        self.region: Region | None = None
        space, model = self._work.spaces[0], self._work.origin._core
        self._home = self._view = _View(space, *choose(x, y, space, model.states[0]))
        self._widgets = Widgets()
        self.figure, self.axes = self._widgets.figure, self._widgets.axes
        try:
            self._draw(self._home)
        except BaseException:
            plt.close(self.figure)
            raise
        self._connect()
        self._transcript = surroundings.Transcript(self.figure)
        if remedy := surroundings.remedy(self.figure):
            print(f"bifkit: {remedy}", file=sys.stderr)
        self._widgets.say(remedy or _HELP)
        gc.collect()  # after a diagram a full collection is due, and would hold up an early click
        surroundings.open_at_prompt(self.figure)

    @property
    def selected(self) -> Point | None:
        """The selected point, if there is one."""
        return None if self._place is None else self._work.point(self._place)

    @property
    def result(self) -> Diagram:
        """What was explored, with all that has been added."""
        return self._work.whole

    @property
    def script(self) -> str:
        """The lines of Python that repeat the steps, without those that were undone."""
        return "\n".join(self._work.lines)

    def __repr__(self) -> str:
        return f"<Explorer of {self._work.code}: see .selected, .result and .script>"

    def select(self, label: str) -> None:
        """Select a special point, as a click on it does."""
        label = self.result.point(label).label
        place = next(
            Place(number, row)
            for number, branch in enumerate(self._work.branches)
            for row, point in branch._labelled().items()
            if point.label == label
        )
        if not self._picker.shows(place):
            self._draw(self._view_of(self._work.branches[place.branch].free))
        self._select(place)
        self.figure.canvas.draw_idle()

    # Events

    def _connect(self) -> None:
        canvas = self.figure.canvas
        # The toolbar takes the arrow keys for its history of views, so it gets only the other keys.
        if (toolbar_keys := getattr(canvas.manager, "key_press_handler_id", None)) is not None:
            canvas.mpl_disconnect(toolbar_keys)
        # Matplotlib holds methods weakly, and these functions keep the explorer alive.
        canvas.mpl_connect("button_press_event", lambda event: self._on_click(event))
        canvas.mpl_connect("key_press_event", lambda event: self._on_key(event))
        actions: dict[str, Callable[[], None]] = {
            "Continue": self._continue,
            "Undo": self._undo,
            "Other view": self._next_view,
            "Second parameter": self._offer_parameter,
            "Follow": self._follow,
        }
        for name, action in actions.items():
            self._widgets.buttons[name].on_clicked(partial(self._act, action))

    def _act(self, action: Callable[[], None], _: object = None) -> None:
        if not self._is_busy:
            with self._reporting():
                action()
            self.figure.canvas.draw_idle()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Make any failure a line in the figure: a notebook would swallow it."""
        self._is_busy = True
        try:
            yield
        except BifkitError as error:
            self._widgets.say(str(error), is_failure=True)
        except (Exception, KeyboardInterrupt) as error:
            self._widgets.say(f"That failed: {error!r}", is_failure=True)
        finally:
            self._is_busy = False

    def _on_click(self, event: Any) -> None:
        is_zooming = self.figure.canvas.widgetlock.locked()
        is_inside = self._widgets.reach.contains(event.x, event.y)
        if event.button == MouseButton.LEFT and is_inside and not is_zooming:
            self._act(partial(self._pick, (event.x, event.y)))

    def _on_key(self, event: Any) -> None:
        box = self._widgets.box
        if box.capturekeystrokes:
            if event.key in ("enter", "return"):
                box.stop_typing()
                self._act(self._follow)
            return
        actions: dict[str, Callable[[], None]] = {
            "left": partial(self._walk, -1),
            "right": partial(self._walk, 1),
            "shift+left": partial(self._walk, -_STRIDE),
            "shift+right": partial(self._walk, _STRIDE),
            "down": partial(self._jump, -1),
            "up": partial(self._jump, 1),
            **dict.fromkeys(("enter", "return"), self._continue),
            **dict.fromkeys(("u", "ctrl+z", "cmd+z", "backspace"), self._undo),
        }
        if event.key in actions:
            self._act(actions[event.key])
        else:
            key_press_handler(event)

    # The picture

    def _view_of(self, free: tuple[str, ...]) -> _View:
        space = next(space for space in self._work.spaces if set(space) == set(free))
        if space == self._home.space:
            return self._home
        return _View(space, *choose(None, None, space, self._shown() or self._first_state()))

    def _first_state(self) -> str:
        return self._work.origin._core.states[0]

    def _shown(self) -> str | None:
        """Return the state or named expression on an axis of the first view, for the panels."""
        model = self._work.origin._core
        names = [peaks_of(c)[0] for c in (self._home.y, self._home.x) if isinstance(c, str)]
        return next((n for n in names if n in model.states or n in model.definitions), None)

    def _draw(self, view: _View, keeps_zoom: bool = False) -> None:
        ax, work = self.axes, self._work
        is_same = view == self._view and ax.has_data()
        scales = {"xscale": ax.get_xscale(), "yscale": ax.get_yscale()} if is_same else {}
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        is_zoomed = is_same and keeps_zoom and limits != self._full_limits
        ax.clear()
        use_powers_of_ten(ax)
        self._view, self._part = view, work.part(view.space)
        self._part.plot(view.x, view.y, ax=ax)
        ax.set(**{name: scale for name, scale in scales.items() if scale != "linear"})
        self._full_limits: Mapping[str, Any] = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        if is_zoomed:
            ax.set(**limits)
        elif (toolbar := self.figure.canvas.toolbar) is not None:
            toolbar.update()  # its Home is the picture before
        self._widgets.lift_legend()
        shown = {k: b for k, b in enumerate(work.branches) if b in self._part.branches}
        self._picker = Picker(ax, shown, view.x, view.y)

    def _next_view(self) -> None:
        spaces = self._work.spaces
        if len(spaces) == 1:
            raise ArgumentError("There is one view so far. Following a second parameter adds one.")
        self._draw(self._view_of(spaces[(spaces.index(self._view.space) + 1) % len(spaces)]))
        self._select(self._place)

    # Selecting

    def _pick(self, pixel: tuple[float, float]) -> None:
        space, x, y = self._view
        has_regions = self._part._layout is not None and (x, y) in (space, space[::-1])
        place = self._picker.nearest(pixel, _ON_CURVE if has_regions else math.inf)
        if place is not None:
            self._select(place)
        elif has_regions and self.axes.bbox.contains(*pixel):
            values = self.axes.transData.inverted().transform(pixel).tolist()
            self._select_region(self._part.region(dict(zip((str(x), str(y)), values))))

    def _select(self, place: Place | None) -> None:
        widgets = self._widgets
        place = place if place is not None and self._picker.shows(place) else None
        self._place, self.region = place, None
        if place is None:
            widgets.mark.set_data([], [])
            widgets.name_selection("")
            widgets.say(_HELP)
            widgets.panels.clear()
            return
        point, is_orbit = self._work.point(place), self._picker.is_orbit(place)
        is_line = is_orbit and not point.model.is_map
        widgets.mark.set_data(*self._picker.marks(place).T)
        widgets.mark.set(marker="" if is_line else "o", linestyle="-" if is_line else "none")
        period = f", period {point.period:.6g}" if 0 < (point.period or 0) < math.inf else ""
        widgets.name_selection(point_title(point) + period)
        ahead = self._moves(place)
        hint = f"Enter: {ahead[0].what}." if ahead else ""
        widgets.say(f"{self._work.code_of(place)}\n{hint}")
        widgets.panels.show_point(point, self._shown())

    def _select_region(self, region: Region) -> None:
        widgets, sample = self._widgets, region.sample
        self._place, self.region = None, region
        widgets.mark.set_data([sample[str(self._view.x)]], [sample[str(self._view.y)]])
        widgets.mark.set(marker="x", linestyle="none")
        place = ", ".join(f"{name} = {value:.4g}" for name, value in sample.items())
        widgets.name_selection(f"Region: {attractors_text(region.attractors)}, shown at {place}")
        widgets.say(f"{self._work.code}.region({sample!r})".replace("'", '"'))
        widgets.panels.show_region(region, self._shown())

    def _needed_place(self) -> Place:
        if self._place is None:
            raise ArgumentError("Click a point first.")
        return self._place

    def _walk(self, steps: int) -> None:
        number, row = self._needed_place()
        branch = self._work.branches[number]
        rows = [0, len(branch) - 1, *branch._limits]
        self._select(Place(number, int(np.clip(row + steps, min(rows), max(rows)))))

    def _jump(self, way: int) -> None:
        number, row = self._needed_place()
        branch = self._work.branches[number]
        ahead = [k for k in (0, len(branch) - 1, *branch._labelled()) if way * (k - row) > 0]
        self._select(Place(number, min(ahead, key=lambda k: way * k, default=row)))

    # Continuing

    def _moves(self, place: Place) -> list[Move]:
        """Return what Enter could do at a point, the likeliest first."""
        work = self._work
        entry, point, code = work.entries[place.branch], work.point(place), work.code_of(place)
        ranges = work.ranges(point.free)
        found = moves.births(point, code, ranges)
        found += moves.onwards(entry.own, place.branch, entry.code, place.row)
        if len(ranges) == 2 and not point.kind:
            found.append(moves.in_one_parameter(point, code, work.ranges(point.free[:1])))
        return [move for move in found if move.code not in self._futile]

    def _continue(self) -> None:
        place = self._needed_place()
        point, ahead = self._work.point(place), self._moves(place)
        has_curve = bool(point.kind) and len(point.free) == 1
        if not ahead and has_curve and self._widgets.box.text.strip():
            return self._follow()
        if any(self._take(move) for move in ahead):
            return
        branch = self._work.branches[place.branch]
        if ahead:
            reason = f"That is drawn already: {ahead[-1].what}."
        elif point.kind:
            reason = f"No other branch starts at {point.label}."
        elif place.row in (0, len(branch) - 1):
            reason = branch.stop_reasons[place.row > 0]
        else:
            reason = "No branch starts at an ordinary point. ↑ and ↓ go to special points and ends."
        advice = " To follow its curve, choose a second parameter." * has_curve
        self._widgets.say(reason + advice)

    def _take(self, move: Move) -> bool:
        """Compute a move and show its branch. Return whether it added anything."""
        widgets, work, before = self._widgets, self._work, self._place
        widgets.say(f"Computing {move.what}…")
        self.figure.canvas.draw()
        self.figure.canvas.flush_events()
        branch = move.run()
        if move.extends is None and work.holds(branch):
            self._futile.add(move.code)
            self._transcript.add(f"# drawn already: {move.code}")
            return False
        past = work, self._view, before
        self._work = work.after(move, branch)
        try:
            self._draw(self._view_of(branch.free), keeps_zoom=move.extends is None)
        except BaseException:
            self._restore(*past)
            raise
        self._past.append(past)
        self._transcript.add(line := self._work.lines[-1])
        self._select(self._place_after(move, work, before))
        found = ", ".join(p.label for p in self._work.branches[self._number_of(move)].special())
        widgets.say(f"{line}\n{len(branch)} points; {found or 'no special point'}.")
        return True

    def _number_of(self, move: Move) -> int:
        return len(self._work.entries) - 1 if move.extends is None else move.extends

    def _place_after(self, move: Move, old: Work, before: Place | None) -> Place:
        """Return the new end of an extended branch, or the start's place on a new one."""
        assert before is not None
        number = self._number_of(move)
        branch, start = self._work.branches[number], old.point(before)
        if move.extends is not None:
            return Place(number, len(branch) - 1 if before.row > 0 else 0)
        gaps = sum(
            np.abs(branch[name] - start[name]) / (high - low)
            for name, (low, high) in branch.ranges.items()
        )
        row = int(np.argmin(gaps))
        if branch._site(row).is_marginal and len(branch) > 1:  # a birth shows nothing new yet
            row += 1 if row == 0 else -1
        return Place(number, row)

    def _restore(self, work: Work, view: _View, place: Place | None) -> None:
        self._work = work
        self._futile.clear()
        self._draw(view, keeps_zoom=True)
        self._select(place)

    def _undo(self) -> None:
        if not self._past:
            raise ArgumentError("There is nothing to undo.")
        self._transcript.add(f"del {self._work.lines[-1].partition(' ')[0]}  # undone")
        self._restore(*self._past.pop())

    # A second parameter

    def _offer_parameter(self) -> None:
        """Write the next parameter into the box, with a range to start from."""
        box = self._widgets.box
        box.set_val(parameters.next_offer(self._work, self._view.space[0], box.text))
        box.cursor.set_visible(False)
        self._widgets.say("Press again for the next parameter, or edit the box. Then press Follow.")

    def _follow(self) -> None:
        place = self._needed_place()
        second = parameters.chosen_range(self._work, self._widgets.box.text)
        point, code = self._work.point(place), self._work.code_of(place)
        kept = [name for name in point.free if name not in second][:1]
        if point._site.role and not kept:
            raise ArgumentError(f"{point.free[0]} is free already. Choose another parameter.")
        if point._site.role:
            ranges = {**self._work.ranges(kept), **second}
            known = (space for space in self._work.spaces if set(space) == set(ranges))
            move = moves.along_curve(point, code, {k: ranges[k] for k in next(known, ranges)})
        else:
            move = moves.in_one_parameter(point, code, second)
        if not self._take(move):
            self._widgets.say(f"That is drawn already: {move.what}.")
