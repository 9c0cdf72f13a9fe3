"""The three side panels: the state space, the time course and the spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ArgumentError
from bifkit.exhibit import run_on_attractor
from bifkit.explorer.motion import run_beside, usual_rate
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.plotting import style as look
from bifkit.plotting.circles import circle_of, wrapped_dots, wrapped_line
from bifkit.plotting.names import typeset
from bifkit.plotting.plane import Plane, nullclines
from bifkit.plotting.ticks import use_powers_of_ten
from bifkit.results.point import Point
from bifkit.results.regions import Region

_FONT = 8.5
_MARGIN = 0.25  # of an orbit's extent, round it in a phase portrait
_ARROWS = 11  # each way
_WIDE_SPECTRUM = 30.0  # eigenvalues so many times the first are drawn at the left edge
_FARTHEST_MULTIPLIER = 2.0  # larger ones are drawn on this radius
_CRITICAL = 1e-6  # a value this near the border, for its size, lies on it
_FEW_DOTS = 100  # more are drawn small
_LAST_TURNS = 0.2  # the share of a run on a torus or in chaos whose time course is drawn
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 121))
_DOT: dict[str, Any] = dict(linestyle="none", marker="o", markersize=5.5, zorder=5)


class Panels:
    """Shows a point or a region. `shown` is the state or expression to prefer, if any."""

    def __init__(self, axes: Sequence[Axes]) -> None:
        self.orbit, self.course, self.spectrum = self._axes = axes
        for ax in axes:
            use_powers_of_ten(ax)
            ax.tick_params(labelsize=_FONT, pad=2)
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
                axis.label.set_fontsize(_FONT)
                axis.get_offset_text().set_fontsize(_FONT)
            # Fixed places spare matplotlib from measuring every tick label again at each click.
            ax.xaxis.set_label_coords(0.5, -0.17)
            ax.yaxis.set_label_coords(-0.19, 0.5)
        self.clear()

    def clear(self) -> None:
        """Empty the panels. `Axes.clear` would take longer than all the rest of a click."""
        for ax in self._axes:
            for artist in [*ax.lines, *ax.collections, *ax.patches, *ax.texts, ax.get_legend()]:
                if artist is not None:
                    artist.remove()
            ax.set_axis_off()
            ax.title.set_text("")
            ax.relim()
            ax.set_autoscale_on(True)

    @staticmethod
    def _name(ax: Axes, title: str, x: str, y: str) -> None:
        ax.set_axis_on()
        ax.set_title(title, fontsize=_FONT + 0.5, y=1.0, pad=4)
        ax.xaxis.label.set_text(typeset(x))
        ax.yaxis.label.set_text(typeset(y))
        ax.autoscale_view()

    def show_point(self, point: Point, shown: str | None) -> None:
        self.clear()
        self._draw_spectrum(point)
        model = point._core
        is_rest = point.period is None or (model.is_map and point.period == 1)
        run = run_beside(point) if is_rest else point.orbit
        x, y = _coordinates(model, shown)
        style = {"color": look.PURPLE, "linewidth": 0.8} if is_rest else {"color": look.BLUE}
        self._draw_run(run, x, y, style)
        if is_rest or point._site.is_connection:
            fill = look.BLACK if point.stable else "white"
            place = [point[x]], [point[y] if y else point[x] if model.is_map else 0.0]
            circles = circle_of(model, x), circle_of(model, y)
            dot = wrapped_dots(np.array(place[0]), np.array(place[1]), circles)
            self.orbit.plot(*dot, **_DOT, color=look.BLACK, markerfacecolor=fill, gid="rest")
        own = "connecting orbit" if point._site.is_connection else "cycle"
        self._name_runs(model, x, y, "a run from beside it" if is_rest else own)
        if _is_planar(model):
            self._draw_flow(model, x, y)

    def show_region(self, region: Region, shown: str | None) -> None:
        self.clear()
        assert region._contents is not None
        model, attractors = region._contents()
        x, y = _coordinates(model, shown)
        for number, (kind, state) in enumerate(attractors):
            run = run_on_attractor(model, state, kind)
            style: dict[str, Any] = {"color": look.COLOURS[number % len(look.COLOURS)], "gid": kind}
            if kind in ("torus", "chaos"):
                self._draw_run(run, x, y, style | {"linewidth": 0.4}, _LAST_TURNS)
            else:
                self._draw_run(run, x, y, style)
            if kind == "equilibrium":
                end = np.asarray(self.orbit.lines[-1].get_xydata())[-1]
                self.orbit.plot(*end, **_DOT, **style)
        if attractors:
            self._name_runs(model, x, y, "attractors")
            if _is_planar(model):
                self._draw_flow(model, x, y)

    def _draw_run(
        self, run: Trajectory, x: str, y: str | None, style: dict[str, Any], share: float = 1.0
    ) -> None:
        """With one state, the orbit is drawn against its rate of change or its next value."""
        model, xs = run.model, run[x]
        circles = circle_of(model, x), circle_of(model, y)
        if model.is_map:
            dots: dict[str, Any] = _DOT | {"markersize": 4 if len(run) < _FEW_DOTS else 1.5}
            pair = (xs, run[y]) if y else (xs[:-1], xs[1:])
            self.orbit.plot(*wrapped_dots(*pair, circles), **{**style, **dots})
            style = {**style, **dots, "linestyle": "-", "linewidth": 0.5}
        else:
            ys = run[y] if y else _rates(run, x)
            self.orbit.plot(*wrapped_line(xs, ys, circles), **style)
        last = slice(-max(2, round(share * len(run))), None)
        self.course.plot(*wrapped_line(run.t[last], xs[last], (None, circles[0])), **style)

    def _name_runs(self, model: Model, x: str, y: str | None, title: str) -> None:
        self._name(self.orbit, title, x, y or (f"next {x}" if model.is_map else f"{x}′"))
        self._name(self.course, "time course", "n" if model.is_map else "t", x)

    @np.errstate(all="ignore")  # the window may reach where the equations have no value
    def _draw_flow(self, model: Model, x: str, y: str | None) -> None:
        """Put the nullclines and the directions of a planar flow behind its orbit."""
        ax = self.orbit
        seen = ax.dataLim.get_points()
        if y is None or not ({x, y} <= set(model.states) and np.isfinite(seen).all()):
            return
        extent = np.maximum(seen[1] - seen[0], _MARGIN * np.abs(seen).max(axis=0))
        extent = np.where(extent > _MARGIN**8 * extent.max(), extent, _MARGIN * extent.max() or 1)
        window = seen + _MARGIN * extent * np.array([[-1], [1]])
        with suppress(ArgumentError):  # these two states are no coordinates of the plane
            plane = Plane(model, (x, y))
            for colour, curves in zip((look.SKY, look.ORANGE), nullclines(plane, window)):
                for curve in curves:
                    ax.plot(*curve.T, color=colour, linewidth=1, zorder=1.5, gid="nullcline")
            size = window[1] - window[0]
            centres = np.linspace(window[0], window[1], 2 * _ARROWS + 1)[1::2]
            grid = np.stack(np.meshgrid(*centres.T), axis=-1)
            grid = grid[plane.in_domain(grid, 0 * size)]
            ways = plane.velocity(grid) / size
            ways *= 0.6 / _ARROWS * size / np.hypot(*ways.T)[:, None]
            if len(grid):
                units: dict[str, Any] = dict(angles="xy", scale_units="xy", scale=1, pivot="mid")
                ax.quiver(*grid.T, *ways.T, color="#C4C4C4", width=0.005, zorder=1, **units)
            ax.set(xlim=window[:, 0], ylim=window[:, 1])

    def _draw_spectrum(self, point: Point) -> None:
        ax, on_circle = self.spectrum, point.multipliers is not None
        values = np.asarray(point.multipliers if on_circle else point.eigenvalues)
        values = values[~np.isnan(values)]
        border: dict[str, Any] = dict(color=look.GREY, linewidth=1, gid="border")
        title = "multipliers" if on_circle else "eigenvalues"
        if on_circle:
            ax.plot(_CIRCLE.real, _CIRCLE.imag, **border)
            growth, is_far = np.abs(values) - 1, np.abs(values) > _FARTHEST_MULTIPLIER
            if is_far.any():
                title += f", the largest {np.abs(values).max():.3g}"
            values = np.where(is_far, _FARTHEST_MULTIPLIER * np.exp(1j * np.angle(values)), values)
            height = 1.15 * max(1.0, np.abs(values.imag).max(initial=0))
            height = max(height, 1.15 * np.abs(values.real).max(initial=0) * self._shape())
            limits = {"xlim": np.array([-1, 1]) * height / self._shape(), "ylim": (-height, height)}
        else:
            ax.axvline(0, **border)
            # Very fast modes would squeeze those that decide the stability into one dot.
            size, usual = np.abs(values[:2]).max(initial=0), usual_rate(point)
            size = size if size > _CRITICAL * usual else usual
            growth, is_far = values.real / size, values.real < -_WIDE_SPECTRUM * size
            size = np.abs(values[~is_far]).max(initial=size)
            if is_far.any():
                title += f", down to {values.real.min():.3g}"
            values = np.where(is_far, -1.2 * size, values)
            left, right = values.real.min(initial=-0.2 * size), values.real.max(initial=0.2 * size)
            height = 1.3 * (np.abs(values.imag).max(initial=0) or size)
            limits = {"xlim": (left - 0.1 * size, right + 0.1 * size), "ylim": (-height, height)}
        for name, colour, chosen in (
            ("stable", look.BLUE, growth < -_CRITICAL),
            ("critical", look.BLACK, np.abs(growth) <= _CRITICAL),
            ("unstable", look.VERMILION, growth > _CRITICAL),
        ):
            for fill, part in ((colour, values[chosen & ~is_far]), ("w", values[chosen & is_far])):
                if len(part):
                    ax.plot(part.real, part.imag, **_DOT, color=colour, mfc=fill, gid=name)
        self._name(ax, title + " (unreliable)" * (not point.trusted), "real part", "imaginary part")
        ax.set(**limits)

    def _shape(self) -> float:
        """Return the spectrum's height over its width, which keeps the unit circle round."""
        return float(self.spectrum.bbox.height / self.spectrum.bbox.width)


def _coordinates(model: Model, shown: str | None) -> tuple[str, str | None]:
    states = numerics(model).states
    x = shown or states[0]
    others = [name for name in states if name != x]
    return x, others[0] if len(states) > 1 else None


def _is_planar(model: Model) -> bool:
    return len(numerics(model).states) == 2 and not model.is_map and model.period is None


def _rates(run: Trajectory, x: str) -> np.ndarray:
    times, firsts = np.unique(run.t, return_index=True)
    if len(times) < 2:
        return np.zeros(len(run))
    return np.asarray(np.interp(run.t, times, np.gradient(run[x][firsts], times)))
