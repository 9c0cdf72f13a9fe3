"""Regions of two-parameter diagrams. The borders are closed forms, or published."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bifkit as bk
from bifkit import Model
from bifkit.analysis.planes import curves
from bifkit.analysis.planes.partition import Partition

REST, CYCLE, CHAOS = ("equilibrium",), ("cycle",), ("chaos",)
BAUTIN = "g = a + b*(x^2 + y^2) - (x^2 + y^2)^2; x' = g*x - y; y' = g*y + x"
WINDOW = {"a": (-1, 1), "b": (-1, 2)}


def plane(text, ranges=WINDOW, domain=None, **options):
    params = {name: 0.37 * low + 0.63 * high for name, (low, high) in ranges.items()}
    return bk.diagram(Model(text, params, domain=domain), ranges, progress=False, **options)


def scattered(ranges, count=200):
    return np.random.default_rng(1).uniform(*np.transpose(list(ranges.values())), (count, 2))


def bautin_attractors(a, b):
    return CYCLE if a > 0 else CYCLE + REST if b > 0 and b * b > -4 * a else REST


@pytest.fixture(scope="module")
def bautin():
    return plane(BAUTIN)


@pytest.fixture(scope="module")
def henon():
    return plane("x[n+1] = 1 - a*x^2 + y; y[n+1] = b*x", {"a": (-0.5, 1.6), "b": (0.05, 0.5)})


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_lines_that_cross_touch_coincide_or_stop_short_cut_the_square():
    turn = np.linspace(0, 2 * np.pi, 400)
    ring = np.column_stack([0.25 + 0.1 * np.cos(turn), 0.75 + 0.1 * np.sin(turn)])
    across, up = np.array([[0, 0.5], [1, 0.5]]), np.array([[0.5, 0.502], [0.5, 1]])
    faces = Partition([across, across, up, ring])
    places = np.array([[0.5, 0.2], [0.8, 0.8], [0.25, 0.75], [0.05, 0.95]])
    disc = np.pi / 100
    assert faces.areas[faces.locate(places)] == pytest.approx([0.5, 0.25, disc, 0.25 - disc], 1e-3)
    assert faces.areas.sum() == pytest.approx(1)


def test_the_three_regions_of_bautin(bautin):
    assert [r.attractors for r in bautin.regions] == [CYCLE, REST, CYCLE + REST]
    assert not bautin.unfinished and not bautin.remarks
    for a, b in [*scattered(WINDOW), (-1, -1), (1, 2), (-0.2499, 1), (-0.2501, 1), (-0.0024, 0.1)]:
        assert bautin.region(a=a, b=b).attractors == bautin_attractors(a, b)
    for region in bautin.regions:
        assert bautin.region(region.sample) is region
    bounds = bautin.region(a=-0.1, b=1).bounds
    assert [*bounds["a"], *bounds["b"]] == pytest.approx([-1, 0, 0, 2], abs=0.02)
    assert "equilibrium or cycle" in repr(bautin)


def test_regions_with_the_same_attractors_stay_apart():
    text = "x' = x*(1 - x/K) - x*y/(1 + x); y' = y*(x/(1 + x) - m)"
    diagram = plane(text, {"K": (0.1, 10), "m": (0.1, 0.9)}, "nonnegative")
    found = [diagram.region(K=K, m=0.5) for K in (0.99, 1.01, 2.99, 3.01)]
    assert [region.attractors for region in found] == [REST, REST, REST, CYCLE]
    assert found[0] != found[1] == found[2] and len(diagram.regions) == 3


def test_an_island_of_cycles_that_no_bifurcation_of_equilibria_leads_to():
    text = "g = 0.05 - (a - 0.2)^2 - b^2 - (x^2 + y^2 - 1)^2; x' = g*x - y; y' = g*y + x"
    diagram = plane(text)
    [fold] = diagram.branches
    assert fold.kind == "LPC" and fold["(a - 0.2)^2 + b^2"] == pytest.approx(0.05)
    assert [region.attractors for region in diagram.regions] == [REST, CYCLE + REST]
    assert [len(region.outline) for region in diagram.regions] == [2, 1]


def test_a_border_that_is_no_curve_comes_from_sampling():
    diagram = plane("x' = b - a^2 - x", domain={"x": (0, None)})
    assert not diagram.branches and "from sampling" in " ".join(diagram.remarks)
    for a, b in scattered(WINDOW):
        if abs(b - a * a) > 0.02:
            assert diagram.region(a=a, b=b).attractors == REST * int(b > a * a)
    [line] = diagram.plot().lines
    a, b = line.get_xydata().T
    assert line.get_linestyle() == ":" and np.nanmax(np.abs(b - a * a)) < 0.03


def test_a_curve_that_theory_demands_is_named_if_it_is_missing(monkeypatch):
    def failing(site, name, *arguments, trace=curves.trace_curve):
        if name == "LPC":
            raise bk.ConvergenceError("It would not start.")
        return trace(site, name, *arguments)

    monkeypatch.setattr(curves, "trace_curve", failing)
    diagram = plane(BAUTIN)
    assert any(line.startswith("The LPC curve from the GH") for line in diagram.unfinished)
    assert [diagram.region(a=a, b=1.5).attractors for a in (-0.6, -0.52)] == [REST, CYCLE + REST]


def test_the_map_of_henon_doubles_its_way_to_chaos_and_escapes(henon):
    # At b = 0.3: a fold at -0.1225, flips at 0.3675, 0.9125 and 1.0259, and a crisis at 1.427.
    expected = {-0.13: (), -0.12: REST, 0.36: REST, 0.37: CYCLE, 1.04: CYCLE, 1.4: CHAOS, 1.5: ()}
    assert {a: henon.region(a=a, b=0.3).attractors for a in expected} == expected
    flips = sorted(p["a"] for c in henon.branches if c.kind == "PD" for p in c.at(b=0.3))
    assert flips[:3] == pytest.approx([0.3675, 0.9125, 1.0258554], 1e-7)


def test_a_torus_lies_beyond_a_torus_curve():
    diagram = plane("x[n+1] = r*x*(1 - y) + e; y[n+1] = x", {"r": (1.5, 2.1), "e": (0, 0.005)})
    assert [diagram.region(r=r, e=1e-4).attractors for r in (1.99, 2.02)] == [REST, ("torus",)]


def test_the_plot_shades_and_names_the_regions_and_has_no_corners(bautin):
    ax = bautin.plot()
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert sorted(names) == ["H", "LPC", "cycle", "equilibrium", "equilibrium or cycle"]
    [fold] = [line for line in ax.lines if line.get_gid() == "LPC stable"]
    a, b = fold.get_xydata().T
    assert np.abs(4 * a + b * b).max() < 1e-5
    assert np.abs(np.diff(np.unwrap(np.arctan2(np.diff(b), np.diff(a))))).max() < 0.02
    [both] = [p for p in bautin.plot("b", "a").patches if p.get_gid() == "equilibrium or cycle"]
    assert both.get_path().contains_point((1, -0.1))
    assert not bautin.plot(regions=False).patches and not bautin.plot("a", "max(x)").patches


def test_a_planar_region_draws_its_phase_portrait(bautin):
    region = bautin.region(a=-0.1, b=1)
    (a, b), lines = region.sample.values(), {line.get_label(): line for line in region.plot().lines}
    radii = np.hypot(*lines["cycle"].get_xydata().T)
    assert radii**2 == pytest.approx(b / 2 + np.sqrt(b * b / 4 + a), 1e-3) and "stable" in lines


def test_other_regions_draw_their_attractors(henon):
    [cloud] = henon.region(a=1.4, b=0.3).plot().lines
    assert cloud.get_label() == "chaos" and len(np.unique(cloud.get_xdata())) > 1000
    line = bk.diagram(Model("x' = a + x - x^3; y' = -y; z' = x - z", dict(a=0)), {"a": (-1, 1)})
    ax = line.region(a=0).plot("z", "x")
    assert sorted(dot.get_xdata()[-1] for dot in ax.lines) == pytest.approx([-1, 1], 1e-5)


def test_a_flow_on_a_line_draws_its_rate():
    region = plane("x' = a + b*x - x^3").region(a=0, b=1)
    (a, b), (_, rate, rests) = region.sample.values(), region.plot().lines
    x = rate.get_xdata()
    assert rate.get_ydata() == pytest.approx(a + b * x - x**3)
    assert sorted(rests.get_xdata()) == pytest.approx(np.sort(np.roots([-1, 0, b, a]))[::2], 1e-5)


def test_homoclinic_curves_bound_regions():
    diagram = plane("x' = y; y' = a + b*x + x^2 - x*y", {"a": (-0.3, 0.3), "b": (-1, 0.5)})
    # Shooting puts the loop at a = -0.0565552.
    found = [diagram.region(a=a, b=-0.5).attractors for a in (-0.0567, -0.0564, 0.03, 0.1)]
    assert found == [(), CYCLE, REST, ()] and len(diagram.regions) == 4 and not diagram.unfinished


def test_no_curve_starts_where_the_equations_have_no_value():
    text = "x' = x*(1 - x) - a*x*y/(x + y); y' = c*x*y/(x + y) - 0.205*y"
    diagram = plane(text, {"a": (0.3, 2.5), "c": (0.34, 1.04)}, "nonnegative", cycles=False)
    assert [branch.kind for branch in diagram.branches] == ["H"]


def test_regions_are_saved(henon, tmp_path):
    henon.save(tmp_path / "henon.bifkit")
    loaded = bk.load(tmp_path / "henon.bifkit")
    assert loaded.regions == henon.regions
    assert loaded.region(a=1.4, b=0.3).attractors == CHAOS
    assert len(loaded.plot().lines) == len(henon.plot().lines) and loaded.regions[0].plot()


@pytest.mark.parametrize(
    ("place", "message"),
    [(dict(a=0), "of a and of b"), (dict(a=0, b=3), "outside"), (dict(a=0, c=1), "of a and of b")],
)
def test_a_place_must_lie_in_the_window(bautin, place, message):
    with pytest.raises(bk.ArgumentError, match=message):
        bautin.region(place)


def test_a_plane_that_runs_out_of_time_claims_no_region():
    diagram = plane(BAUTIN, time_limit=1e-9)
    assert "time_limit" in diagram.unfinished[0] and not diagram.regions and diagram.plot()
    with pytest.raises(bk.ArgumentError, match="did not reach"):
        diagram.region(a=0.5, b=0.5)


def test_the_curves_of_a_flow_do_not_depend_on_the_threads():
    text = "x' = x - x*y/(1 + a*x) - 0.01*x^2; y' = -y + x*y/(1 + a*x) - d*y^2"
    model = bk.Model(text, dict(a=0.3, d=0.1), domain="nonnegative")
    one, many = (bk.diagram(model, {"a": (0.01, 1), "d": (0.005, 0.35)}, threads=n) for n in (1, 5))
    assert "HOM" in [branch.kind for branch in one.branches]
    assert [b["a"].tolist() for b in one.branches] == [b["a"].tolist() for b in many.branches]
    assert str(one) == str(many)


def test_the_result_does_not_depend_on_who_does_the_work():
    text, window = "x[n+1] = 1 - a*x^2 + y; y[n+1] = b*x", {"a": (0.2, 1.3), "b": (0.2, 0.3)}
    with ThreadPoolExecutor(3) as pool:
        ways = dict(threads=1), dict(threads=2), dict(executor=pool)
        first, *others = (plane(text, window, doublings=1, **way) for way in ways)
    assert CHAOS in [region.attractors for region in first.regions]
    for other in others:
        assert [b["a"].tolist() for b in other.branches] == [
            b["a"].tolist() for b in first.branches
        ]
        assert [(r.sample, r.attractors) for r in other.regions] == [
            (r.sample, r.attractors) for r in first.regions
        ]
    with pytest.raises(bk.ArgumentError, match="executor must be"):
        plane(text, window, executor=2)
