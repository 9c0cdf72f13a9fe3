"""The explorer, driven by matplotlib's own events. Expected values are closed forms."""

import gc
import math
import sys
from functools import cache
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent, MouseEvent

import bifkit as bk
from bifkit.cli import main
from bifkit.explorer import moves, surroundings

# A Hopf point at a = b^2, and cycles of radius sqrt(a - b^2) and period 2 pi.
HOPF = bk.Model(
    "r = a - b^2 - x^2 - y^2; x' = r*x - c*y; y' = r*y + c*x", params=dict(a=-0.5, b=0.5, c=1)
)
# Folds at a = 2 (b/3)^(3/2) and its negative, and two stable equilibria between them.
CUSP = bk.Model("x' = a + b*x - x^3", params=dict(a=-3, b=3), init=dict(x=-2))
LOGISTIC = bk.Model("x(n+1) = r*x*(1 - x)", params=dict(r=2.5), init=dict(x=0.6))


@pytest.fixture(autouse=True)
def closed_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@cache
def equilibria():
    return bk.continue_equilibria(HOPF, {"a": (-1, 1)})


def press_at(figure, pixel, button=1):
    for name in ("button_press_event", "button_release_event"):
        figure.canvas.callbacks.process(name, MouseEvent(name, figure.canvas, *pixel, button))


def click(explorer, x, y, aside=(0, 0), button=1):
    press_at(explorer.figure, explorer.axes.transData.transform((x, y)) + aside, button)


def push(explorer, name):
    """Click the button of that name; the box has none."""
    strips = [ax for ax in explorer.figure.axes if not ax.xaxis.get_visible()]
    ax = next(ax for ax in strips if ax.texts[0].get_text() == name)
    press_at(explorer.figure, ax.transAxes.transform((0.97, 0.5)))


def keys(explorer, *names):
    canvas = explorer.figure.canvas
    for name in names:
        canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", canvas, name))


def follow(explorer, text):
    explorer._widgets.box.set_val(text)
    push(explorer, "Follow")


def words(explorer):
    return " ".join(" ".join(text.get_text() for text in explorer.figure.texts).split())


def drawn(explorer, panel, gid=None):
    lines = explorer.figure.axes[panel].lines
    return np.vstack([line.get_xydata() for line in lines if line.get_gid() == gid])


def kinds(explorer):
    return [branch.kind for branch in explorer.result.branches]


def test_a_click_selects_the_nearest_point_and_snaps_to_a_special_one():
    explorer = equilibria().explore("a", "x")
    assert explorer.selected is None
    values = equilibria()["a"]
    click(explorer, values[5] + 0.3 * (values[6] - values[5]), 0, aside=(0, 60))
    assert explorer.selected["a"] == values[5]
    click(explorer, 0.25, 0, aside=(7, 3))
    assert explorer.selected.label == "H1"
    assert drawn(explorer, 3, "critical") == pytest.approx(np.array([[0, 1], [0, -1]]), abs=1e-7)
    assert "Hopf point" in words(explorer)


def test_other_buttons_and_the_zoom_tool_select_nothing():
    explorer = equilibria().explore()
    click(explorer, 0.25, 0, button=3)
    explorer.figure.canvas.widgetlock(object())
    click(explorer, 0.25, 0)
    assert explorer.selected is None


def test_the_arrows_walk_along_the_branch_and_stop_at_its_ends():
    branch = equilibria()
    explorer = branch.explore()
    click(explorer, branch["a"][3], 0)
    seen = []
    for key in ("right", "left", "shift+left", "left", "up", "up", "up", "down"):
        keys(explorer, key)
        seen.append(explorer.selected["a"])
    assert seen == pytest.approx([*branch["a"][[4, 3]], -1, -1, 0.25, 1, 1, 0.25])


def test_enter_adds_the_cycles_which_the_panels_show_and_undo_takes_back(capsys):
    branch = equilibria()
    explorer = branch.explore("a", "x")
    click(explorer, 0.25, 0)
    keys(explorer, "enter")
    assert kinds(explorer) == ["equilibria", "cycles"]
    line = 'cycles_1 = bk.continue_cycles(branch.point("H1"), {"a": (-1.0, 1.0)})'
    assert capsys.readouterr().out.strip() == explorer.script == line

    click(explorer, 0.75, -math.sqrt(0.5))  # the minimum is drawn too
    square = explorer.selected["a"] - 0.25
    assert square == pytest.approx(0.5, abs=0.1)
    assert (drawn(explorer, 1) ** 2).sum(axis=1) == pytest.approx(square, rel=1e-5)
    assert drawn(explorer, 2)[-1, 0] == pytest.approx(math.tau)
    assert drawn(explorer, 3, "stable")[0, 0] == pytest.approx(math.exp(-2 * math.tau * square))
    assert np.hypot(*drawn(explorer, 3, "border").T) == pytest.approx(1)
    assert len(drawn(explorer, 1, "nullcline"))

    click(explorer, 0.25, 0)
    push(explorer, "Continue")
    assert "drawn already" in words(explorer) and len(kinds(explorer)) == 2
    push(explorer, "Undo")
    assert kinds(explorer) == ["equilibria"] and explorer.script == ""
    assert not [line for line in explorer.axes.lines if "cycles" in str(line.get_gid())]
    keys(explorer, "u")
    assert "nothing to undo" in words(explorer)
    keys(explorer, "enter")
    assert kinds(explorer) == ["equilibria", "cycles"]


def test_a_cascade_of_a_map_gets_running_labels_and_a_script_that_repeats_it():
    start = bk.continue_equilibria(LOGISTIC, {"r": (0.5, 3.56)})
    explorer = start.explore()
    for label in ("BP1", "PD1", "PD2"):
        explorer.select(label)
        keys(explorer, "enter")
    assert kinds(explorer) == ["equilibria", "equilibria", "cycles", "cycles"]
    assert explorer.result.branches[1]["x"] == pytest.approx(0, abs=1e-9)
    assert explorer.result.point("PD2")["r"] == pytest.approx(1 + math.sqrt(6))
    assert [point.label for point in start.special()] == ["BP1", "PD1"]
    namespace = {"bk": bk, "start": start}
    exec(explorer.script, namespace)
    assert namespace["cycles_3"]["period"] == pytest.approx(4)
    assert namespace["cycles_3"]["r"] == pytest.approx(explorer.result.branches[-1]["r"])


def test_enter_at_an_end_goes_further_and_keeps_the_labels():
    branch = bk.continue_equilibria(CUSP.replace(a=0, x=-1.7), {"a": (-1.5, 2.5)})
    explorer = branch.explore()
    (fold,) = branch.special()
    end = branch[0] if branch[0]["x"] > -1 else branch[-1]
    click(explorer, end["a"], end["x"], aside=(-3, 0))  # just outside the frame
    keys(explorer, "enter")
    assert explorer.result.ranges == {"a": (-3.5, 2.5)} and len(kinds(explorer)) == 1
    assert explorer.result.point(fold.label)["a"] == pytest.approx(2)
    assert explorer.result.point("LP2")["a"] == pytest.approx(-2)
    assert branch.ranges == {"a": (-1.5, 2.5)}


def test_a_range_halts_once_at_zero():
    assert moves._widened((0.1, 1.0), 0) == (0.0, 1.0)
    assert moves._widened((0.0, 1.0), 0) == (-0.5, 1.0)


def test_a_typed_parameter_follows_the_curve_in_a_view_of_its_own(tmp_path):
    explorer = equilibria().explore("a", "x")
    explorer.select("H1")
    push(explorer, "")
    keys(explorer, *"b=0:0.9", "enter")
    curve = explorer.result.branches[-1]
    assert curve.kind == "H" and curve["a"] == pytest.approx(curve["b"] ** 2, abs=1e-8)
    assert explorer.axes.get_ylabel() == "b"
    click(explorer, 0.49, 0.7)
    b = explorer.selected["b"]
    keys(explorer, "enter")
    cycles = explorer.result.branches[-1]
    assert cycles.max("x") ** 2 == pytest.approx(cycles["a"] - b**2, abs=1e-6)
    assert explorer.axes.get_ylabel() == "x"
    push(explorer, "Other view")
    assert explorer.axes.get_ylabel() == "b"

    explorer.result.save(tmp_path / "all.bifkit")
    loaded = bk.load(tmp_path / "all.bifkit")
    assert loaded.ranges == {"a": (-1, 1), "b": (0, 0.9)} and "1 H curve" in repr(loaded)
    assert kinds(loaded.explore()) == ["equilibria", "H", "cycles"]


def test_the_button_offers_each_other_parameter_and_an_ordinary_point_takes_it():
    explorer = equilibria().explore()
    offers = []
    for _ in range(3):
        push(explorer, "Second parameter")
        offers.append(explorer._widgets.box.text)
    assert offers == ["b = 0.12 : 1", "c = 0.25 : 2", "b = 0.12 : 1"]
    click(explorer, 0.7, 0)
    a = explorer.selected["a"]
    push(explorer, "Follow")
    assert explorer.result.point("H2")["b"] == pytest.approx(math.sqrt(a))
    assert list(explorer.result.ranges) == ["a", "b"]


def test_a_mistake_in_the_box_is_a_line_in_the_figure():
    explorer = equilibria().explore()
    explorer.select("H1")
    for text, said in {
        "": "Press Second parameter",
        "b = 2 : 1": "reversed",
        "b = 1": "NAME = LOW : HIGH",
        "x": "is a state",
        "b = $x^$ : 1": "NAME = LOW : HIGH",
        "$q^$": "not a parameter",
        "a": "free already",
    }.items():
        follow(explorer, text)
        assert said in words(explorer) and kinds(explorer) == ["equilibria"]


@pytest.mark.parametrize("error", [bk.ConvergenceError("no luck"), ZeroDivisionError("no luck")])
def test_a_failure_loses_nothing(error, monkeypatch):
    def fail(*_):
        raise error

    explorer = equilibria().explore()
    keys(explorer, "enter")
    assert "Click a point first" in words(explorer)
    explorer.select("H1")
    keys(explorer, "enter")
    explorer.select("H1")
    monkeypatch.setattr(moves, "continue_bifurcation", fail)
    follow(explorer, "b")
    assert "no luck" in words(explorer) and explorer.selected.label == "H1"
    assert kinds(explorer) == ["equilibria", "cycles"]


def test_a_click_in_a_plane_shows_a_region_or_a_curve():
    explorer = bk.diagram(CUSP, {"a": (-3, 3), "b": (-1, 4)}).explore("b", "a")
    click(explorer, 3, 0)
    assert explorer.selected is None and "two equilibria" in words(explorer)
    a, b = explorer.region.sample.values()
    ends = [line.get_xdata()[-1] for line in explorer.figure.axes[1].lines[1::2]]
    assert sorted(ends) == pytest.approx(np.sort(np.roots([-1, 0, b, a]))[::2], rel=1e-4)
    click(explorer, 3, 2)
    point = explorer.selected
    assert explorer.region is None and 27 * point["a"] ** 2 == pytest.approx(4 * point["b"] ** 3)


def test_a_codimension_2_point_starts_the_curves_that_are_missing():
    takens = bk.Model(
        "x' = y; y' = a + b*x + x^2 - x*y", params=dict(a=-0.1, b=-0.5), init=dict(x=-0.15, y=0)
    )
    hopf = bk.continue_equilibria(takens, {"a": (-0.2, 0.2)}).point("H1")
    explorer = bk.continue_bifurcation(hopf, {"a": (-0.2, 0.2), "b": (-0.6, 0.3)}).explore()
    for _ in range(3):
        explorer.select("BT1")
        keys(explorer, "enter")
    assert kinds(explorer) == ["H", "LP", "HOM"]
    folds = explorer.result.branches[1]
    assert folds["a"] == pytest.approx(folds["b"] ** 2 / 4, abs=1e-8)


def test_with_states_on_both_axes_a_click_selects_an_orbit():
    cycles = bk.continue_cycles(equilibria().point("H1"), {"a": (-1, 1)})
    explorer = cycles.explore("x", "y")
    click(explorer, 0, -math.sqrt(0.75))
    assert explorer.selected["a"] == pytest.approx(1)


def test_a_run_from_beside_a_point_keeps_to_the_domain_and_is_cut_where_it_blows_up():
    domain = {"x": (-math.inf, 0)}
    model = bk.Model("x' = x*(a - x)", params=dict(a=0.7), init=dict(x=0), domain=domain)
    explorer = bk.continue_equilibria(model, {"a": (0.5, 1)}).explore()
    click(explorer, 0.75, 0)
    course = drawn(explorer, 2)[:, 1]
    assert len(course) > 10 and (np.diff(course) < 0).all() and -1e5 < course[-1] < course[0] < 0


def test_a_pitchfork_of_one_state_has_one_label_and_a_critical_eigenvalue():
    explorer = bk.diagram(bk.Model("x' = a*x - x^3", dict(a=1)), {"a": (-1, 2)}).explore()
    click(explorer, 0, 0)
    assert [text.get_text() for text in explorer.axes.texts] == ["BP1"]
    assert drawn(explorer, 3, "critical") == pytest.approx(0, abs=1e-9)
    t, x = drawn(explorer, 2).T
    assert t[-1] < 1e4 and x == pytest.approx(x[0] / np.sqrt(1 + 2 * x[0] ** 2 * t), rel=1e-4)


def test_the_kept_picture_is_the_one_that_a_fresh_drawing_gives():
    explorer = equilibria().explore()
    canvas = explorer.figure.canvas

    def is_fresh():
        canvas.draw()
        kept = np.array(canvas.buffer_rgba())
        explorer.axes.stale = True
        canvas.draw()
        return np.array_equal(kept, canvas.buffer_rgba())

    canvas.draw()
    for change in (
        lambda: click(explorer, 0.25, 0),
        lambda: explorer.axes.set_xlim(0, 0.5),
        lambda: explorer.axes.lines[0].set_color("red"),
        lambda: explorer.figure.set_size_inches(8, 5),
    ):
        change()
        assert is_fresh()
    keys(explorer, "enter")
    assert explorer.axes.get_xlim() == (0, 0.5) and len(kinds(explorer)) == 2


def test_it_lives_as_long_as_its_figure():
    figure = equilibria().explore().figure
    gc.collect()
    press_at(figure, figure.axes[0].transData.transform((0.25, 0)))
    assert "Hopf" in figure.texts[0].get_text()


def test_a_back_end_without_clicks_says_what_to_do(capsys, monkeypatch):
    explorer = equilibria().explore()
    assert "TkAgg" in capsys.readouterr().err and "TkAgg" in words(explorer)
    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    assert "%matplotlib widget" in surroundings.remedy(explorer.figure)


def test_a_wrong_axis_leaves_no_figure():
    with pytest.raises(bk.BifkitError, match="nothing"):
        equilibria().explore("a", "nothing")
    assert not plt.get_fignums()


def test_the_command_explores_a_saved_result_and_keeps_the_steps(tmp_path, monkeypatch, capsys):
    def use_the_window():
        window = SimpleNamespace(figure=plt.gcf(), axes=plt.gcf().axes[0])
        click(window, 0.25, 0)
        keys(window, "enter")

    equilibria().save(file := tmp_path / "one.bifkit")
    assert main(["diagram", str(file), "--explore"]) == 0
    assert "takes no clicks" in capsys.readouterr().err
    assert main(["diagram", str(file), "--vary", "a=0:1"]) == 2
    assert main(["diagram", "lmhq", "--explore"]) == 2

    monkeypatch.setattr(surroundings, "remedy", lambda figure: "")
    monkeypatch.setattr(plt, "show", use_the_window)
    assert main(["diagram", str(file), "--explore", "--out", str(tmp_path)]) == 0
    assert len(bk.load(tmp_path / "explored.bifkit").branches) == 2
    exec((tmp_path / "explored.py").read_text(encoding="utf-8"), namespace := {})
    assert namespace["cycles_1"]["period"] == pytest.approx(math.tau)
