"""Plots of branches and diagrams, against branches that are known in closed form."""

import itertools
import pickle

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import bifkit as bk
from bifkit.plotting.labels import add_label

# Equilibria p = x^3 - x + q x, stable where 3 x^2 > 1 - q.
CUSP = bk.Model("x' = p + (1 - q)*x - x^3", dict(p=0, q=0), dict(x=1))
# Cycles of radius r where p = r^4 - 2 r^2, stable for r > 1, with period 2 pi/(1 + r^2).
BAUTIN = bk.Model(
    """
    s = x^2 + y^2
    x' = (p + 2*s - s^2)*x - (1 + s)*y
    y' = (p + 2*s - s^2)*y + (1 + s)*x
    """,
    dict(p=-1.5),
)


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure(layout="constrained")).figure.subplots()


@pytest.fixture(scope="module")
def folds():
    return bk.continue_equilibria(CUSP, {"p": (-1, 1)})


@pytest.fixture(scope="module")
def cycles():
    hopf = bk.continue_equilibria(BAUTIN, {"p": (-2, 1)}).point("H1")
    return bk.continue_cycles(hopf, {"p": (-2, 1)})


def points(ax, linestyle):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_ls() == linestyle]).T


def shown_labels(ax):
    """Draw, check that no labels overlap or leave the Axes, and return those in sight."""
    ax.figure.canvas.draw()
    inside = [text for text in ax.texts if ax.bbox.contains(*ax.transData.transform(text.xy))]
    labels = [text for text in inside if text.get_visible()]
    boxes = [label.get_window_extent() for label in labels]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    return sorted(label.get_text() for label in labels)


def test_the_style_changes_exactly_at_the_folds(folds, ax):
    assert folds.plot(ax=ax) is ax
    assert np.abs(points(ax, "-")[1]).min() == pytest.approx(3**-0.5, rel=1e-7)
    assert np.abs(points(ax, "--")[1]).max() == pytest.approx(3**-0.5, rel=1e-7)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("p", "x")
    assert shown_labels(ax) == ["LP1", "LP2"]


def test_expressions_on_both_axes_and_the_users_style(folds, ax):
    folds.plot("2*p", "x^3 - x", ax=ax, c="red", lw=3, label="mine", labels=False)
    across, up = points(ax, "-")
    np.testing.assert_allclose(across, 2 * up, atol=1e-8)
    assert {line.get_color() for line in ax.lines} == {"red"}
    assert ax.get_legend_handles_labels()[1] == ["mine"] and not ax.texts


def test_r0_as_an_axis(ax):
    sis = bk.Model("I' = beta*I*(1 - I) - g*I", dict(beta=6, g=3), dict(I=0.5))
    bk.continue_equilibria(sis, {"beta": (4, 9)}).plot(bk.epi.r0(sis, ["I"]), "I", ax=ax)
    r0, infected = points(ax, "-")
    np.testing.assert_allclose(infected, 1 - 1 / r0)
    assert ax.get_xlabel() == r"$\mathrm{R}_{0}$"


def test_cycles_show_their_maximum_and_minimum(cycles, ax):
    cycles.plot("p", "x", ax=ax)
    for linestyle, side in (("-", 1), ("--", -1)):
        p, x = points(ax, linestyle)
        np.testing.assert_allclose(p, x**4 - 2 * x**2, atol=1e-4)
        assert (side * (np.abs(x) - 1)).min() == pytest.approx(0, abs=1e-4)
        assert x.min() == pytest.approx(-x.max(), rel=1e-4)
    assert shown_labels(ax).count("LPC1") == 1


def test_the_period_over_the_amplitude(cycles, ax):
    cycles.plot("max(x)", "period", ax=ax)
    radius, period = points(ax, "-")
    np.testing.assert_allclose(period, 2 * np.pi / (1 + radius**2), rtol=1e-4)


def test_two_states_give_a_family_of_orbits(cycles, ax):
    cycles.plot("x", "y", ax=ax)
    radii = [np.hypot(*line.get_xydata().T) for line in ax.lines]
    assert len(radii) > 5 and max(np.ptp(radius) for radius in radii) < 1e-4


def test_a_map_shows_every_point_of_its_cycles(ax):
    logistic = bk.Model("x[n+1] = r*x*(1 - x)", dict(r=3.2), dict(x=0.7))
    branch = bk.continue_equilibria(logistic, {"r": (2.9, 3.5)})
    for _ in range(2):
        branch = bk.continue_cycles(branch.point("PD1"), {"r": (2.9, 3.5)})
    r, x = points(branch.plot(ax=ax), "-")
    orbit = [0.5]
    for _ in range(200):
        orbit.append(3.5 * orbit[-1] * (1 - orbit[-1]))
    np.testing.assert_allclose(np.sort(x[r == 3.5]), np.sort(orbit[-4:]))


def test_an_untrusted_stretch_is_dotted(cycles, ax, monkeypatch):
    trusted = cycles["p"] < 0.5
    monkeypatch.setattr(type(cycles), "trusted", property(lambda _: trusted))
    cycles.plot("p", "period", ax=ax)
    assert points(ax, "-")[0].max() < 0.5 and points(ax, ":")[0].max() == 1


def test_a_point_that_two_branches_share_is_labelled_once(ax):
    bk.diagram(bk.Model("x' = p*x - x^2", dict(p=0.5)), {"p": (-1, 1)}).plot(ax=ax)
    assert shown_labels(ax) == ["BP1"] and ax.get_xlim() == (-1, 1)


def test_two_parameter_curves_get_one_legend_entry_for_each_kind(folds, ax):
    for label in ("LP1", "LP2"):
        bk.continue_bifurcation(folds.point(label), {"p": (-1, 1), "q": (-0.5, 0.5)}).plot(ax=ax)
    p, q = points(ax, "-")
    np.testing.assert_allclose(27 * p**2, 4 * (1 - q) ** 3, rtol=1e-7)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["LP"]


def test_labels_stay_apart_after_more_plots_and_new_limits(folds, ax):
    for shift in range(6):
        folds.plot(f"p + {shift}e-3", "x", ax=ax)
    everything = ["LP1"] * 6 + ["LP2"] * 6
    assert shown_labels(ax) == everything
    ax.set(xlim=(-300, 300), ylim=(-300, 300))
    ax.figure.set_size_inches(4, 3)
    assert shown_labels(ax) == everything
    ax.set(xscale="log", xlim=(0.1, 0.39), ylim=(-0.6, 0))
    assert len(shown_labels(ax)) == 6


def test_labels_with_no_room_are_left_out_until_there_is_room(ax):
    for k in range(60):
        add_label(ax, f"PD{k}", k % 8 + 0.5, k // 8 + 0.5)
    ax.set(xlim=(0, 1e4), ylim=(0, 1e4))
    assert 3 < len(shown_labels(ax)) < 60
    ax.set(xlim=(0, 8), ylim=(0, 8))
    assert len(shown_labels(ax)) == 60


def test_a_figure_can_be_pickled_and_matplotlib_is_left_as_it_was(folds):
    plt.switch_backend("agg")
    before = dict(mpl.rcParams)
    ax = folds.plot()
    assert dict(mpl.rcParams) == before
    assert shown_labels(pickle.loads(pickle.dumps(ax))) == ["LP1", "LP2"]
    plt.close("all")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [(("p", "nothing"), {}, "nothing"), ((3,), {}, "An axis"), ((), {"colour": "red"}, "colour")],
)
def test_a_mistake_leaves_no_figure_behind(folds, arguments, options, message):
    plt.close("all")
    with pytest.raises(bk.BifkitError, match=message):
        folds.plot(*arguments, **options)
    assert not plt.get_fignums()


def test_the_repeated_peak_of_a_cycle_is_drawn_large_enough_to_see():
    circle = bk.Model("x' = y; y' = -x", init=dict(x=1, y=0))
    few, many = (
        bk.simulate(circle, end).plot_peak_to_peak("x", Figure().subplots()).lines[0]
        for end in (20, 10_000)
    )
    assert len(many.get_xdata()) > 1000
    assert many.get_markersize() == few.get_markersize()
