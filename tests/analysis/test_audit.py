"""A diagram finds what no continuation leads to, names its regions, and admits the rest."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bifkit as bk
from bifkit.analysis.diagrams import consistency
from bifkit.model.symmetry import symmetries
from bifkit.results.axis import Axis
from bifkit.results.branch import Branch

ROSSLER = bk.Model("x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - c)", dict(c=2))
LOGISTIC = bk.Model("x[n+1] = r*x*(1 - x)", dict(r=2), domain=(0, 1))
LORENZ = bk.Model("x' = 10*(y - x); y' = x*(r - z) - y; z' = x*y - 8/3*z", dict(r=10))


def radial(growth, **params):
    return bk.Model(f"s = x^2 + y^2; g = {growth}; x' = g*x - y; y' = x + g*y", params)


def ring(cells, cell, **params):
    orders = [[(k + shift) % cells for shift in (0, 1, -1)] for k in range(cells)]
    return bk.Model("; ".join(cell.format(*order) for order in orders), params)


def values(diagram, kind):
    return sorted(point[diagram.branches[0].free[0]] for point in diagram.special(kind))


def stable_cycles(diagram, **where):
    return [point for point in diagram.at(where) if point.period and point.stable]


def period_by_scipy(rates, start, end):
    def section(t, u):
        return u[0]

    section.direction = 1
    run = solve_ivp(rates, (0, end), start, "DOP853", events=section, rtol=1e-12, atol=1e-12)
    return np.diff(run.t_events[0])[-1]


@pytest.fixture(scope="module")
def rossler():
    return bk.diagram(ROSSLER, {"c": (1, 6)})


def test_an_isola_of_cycles():
    diagram = bk.diagram(radial("(1 - (s - 4)^2 - (p - 6)^2)/(1 + s^2)", p=1), {"p": (0, 10)})
    assert_allclose(values(diagram, "LPC"), [5, 7], rtol=1e-8)
    assert [region.attractors for region in diagram.regions] == [
        ("equilibrium",),
        ("cycle", "equilibrium"),
        ("equilibrium",),
    ]
    assert_allclose(diagram.region(p=6).bounds["p"], [5, 7], rtol=1e-8)
    assert 5 < diagram.region(p=6).sample["p"] < 7 and not diagram.unfinished


def test_a_second_stable_cycle_round_a_known_one():
    diagram = bk.diagram(radial("(p - s)*(s - 4)*(s - 9)/(1 + s^3)", p=1), {"p": (-1, 2)})
    assert_allclose(sorted(c.max("x") for c in stable_cycles(diagram, p=1)), [1, 3], rtol=1e-6)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
@pytest.mark.parametrize("end", [0, 1])
def test_a_fold_just_inside_an_end(end, gap):
    fold = gap if end == 0 else 1 - gap
    model = bk.Model(f"x' = {1 - 2 * end}*({fold} - p) - (x - 2)^2", dict(p=0.5))
    assert_allclose(values(bk.diagram(model, {"p": (0, 1)}), "LP"), [fold], rtol=1e-8)


@pytest.mark.parametrize("high", [10, 1000, 10_000])
def test_a_range_far_too_wide(high):
    diagram = bk.diagram(radial("p + s - s^2", p=1), {"p": (-1, high)})
    assert_allclose([*values(diagram, "LPC"), *values(diagram, "H")], [-0.25, 0], atol=1e-8)
    [cycle] = stable_cycles(diagram, p=0.6 * high)
    assert cycle.max("x") ** 2 == pytest.approx(0.5 + (0.25 + 0.6 * high) ** 0.5, rel=1e-6)
    assert not diagram.unfinished


def test_a_degenerate_limit_at_zero_is_no_special_point():
    text = "x' = 1.17*x*(1 - x/1.3) - 0.8*x*y/(0.5 + x); y' = y*(0.5*x/(0.5 + x) - m)"
    diagram = bk.diagram(bk.Model(text, dict(m=0.14), domain="nonnegative"), {"m": (0, 1.2)})
    assert_allclose(values(diagram, None), [0.5 * 0.4 / 0.9, 0.5 * 1.3 / 1.8], rtol=1e-8)
    assert diagram.region(m=1e-9).attractors == ("cycle",) and not diagram.unfinished


def test_a_host_without_its_parasitoid_is_listed_once():
    text = "H[n+1] = H*exp(0.45*(1 - H/17) - a*P); P[n+1] = H*(1 - exp(-a*P))"
    diagram = bk.diagram(bk.Model(text, dict(a=0.19), domain="nonnegative"), {"a": (0, 0.41)})
    for a, count in ((0.005, 2), (0.1, 3)):
        assert sum(len(b.at(a=a)) for b in diagram.branches if not b.periodic) == count
    assert_allclose(values(diagram, "BP"), [1 / 17], rtol=1e-8)


def test_chaos_is_a_region(rossler):
    found = [rossler.region(c=c).attractors for c in (2.5, 3.5, 4.6, 5.3, 5.7)]
    assert found == [("cycle",), ("cycle",), ("chaos",), ("cycle",), ("chaos",)]
    period = period_by_scipy(
        lambda t, u: [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - 2.5)], [1, 1, 0], 1000
    )
    assert [c.period for c in stable_cycles(rossler, c=2.5)] == pytest.approx([period], rel=1e-6)
    assert not rossler.unfinished and "chaos" in str(rossler)


def test_chaos_is_drawn_and_saved(rossler, tmp_path):
    rossler.save(tmp_path / "rossler")
    loaded = bk.load(tmp_path / "rossler")
    assert loaded.regions == rossler.regions and loaded.remarks == rossler.remarks
    ax = loaded.plot("c", "x")
    [dots] = [line.get_xydata() for line in ax.lines if line.get_gid() == "chaos"]
    plt.close(ax.figure)
    peaks = dots[np.abs(dots[:, 0] - 5.7) < 0.05, 1]
    assert 11 < peaks.max() < 11.6 and peaks.min() < 4.5  # the attractor reaches x = 11.4


def test_a_torus_is_a_region():
    # The cycle s = 1 bears a torus at p = 0, with an irrational ratio of frequencies.
    text = """s = x^2 + y^2; q = u^2 + v^2; x' = (1 - s)*x - y; y' = x + (1 - s)*y
        u' = (p - q)*u - 0.382*v; v' = 0.382*u + (p - q)*v"""
    diagram = bk.diagram(bk.Model(text, dict(p=-0.5)), {"p": (-1, 1)})
    assert [region.attractors for region in diagram.regions] == [("cycle",), ("torus",)]
    assert diagram.regions[1].bounds["p"] == pytest.approx((0, 1), abs=1e-7)


def test_a_cascade_is_one_line_of_the_summary():
    diagram = bk.diagram(LOGISTIC, {"r": (1.5, 3.6)})
    assert_allclose(values(diagram, "PD")[:4], [3, 1 + 6**0.5, 3.5440903596, 3.5644072661], 1e-9)
    [line] = diagram.remarks
    assert "accumulate at r = 3.5" in line and not diagram.unfinished
    assert diagram.region(r=3.59).bounds["r"] == pytest.approx((3.5699457, 3.6), abs=2e-4)
    assert diagram.region(r=3.59).attractors == ("chaos",)


def test_the_regions_of_the_logistic_map_have_one_attractor_each():
    diagram = bk.diagram(LOGISTIC, {"r": (2.5, 4)})
    assert {len(region.attractors) for region in diagram.regions} == {1}
    assert diagram.region(r=3.835).bounds["r"][0] == pytest.approx(1 + 8**0.5, rel=1e-9)
    assert diagram.region(r=3.835).attractors == ("cycle",)


def test_a_mirror_image_is_drawn_from_its_twin():
    diagram = bk.diagram(LORENZ, {"r": (0, 30)})
    one, other = (branch for branch in diagram.branches if branch.periodic)
    assert (one["r"] == other["r"]).all() and (one.max("x") == -other.min("x")).all()
    assert other.at(r=20)[0].period == pytest.approx(one.at(r=20)[0].period, rel=1e-9)
    found = [diagram.region(r=r).attractors for r in (0.5, 10, 24.5, 28)]
    assert found == [
        ("equilibrium",),
        ("equilibrium",) * 2,
        ("chaos", *["equilibrium"] * 2),
        ("chaos",),
    ]
    assert len(diagram.at(r=10)) == 3 and len(diagram.at(r=diagram.point("BP")["r"])) == 1


def test_both_images_of_a_forced_flow():
    model = bk.Model("u' = v; v' = -v/2 - sin(u) + A*cos(2*t/3)", dict(A=0.5), period="3*pi")
    first, second = stable_cycles(bk.diagram(model, {"A": (0.9, 1.068)}), A=1.067)
    assert [first.period, second.period] == pytest.approx([6 * np.pi] * 2)
    assert first.max("v") == pytest.approx(-second.min("v"), rel=1e-6)


def test_a_forced_branch_stays_in_its_range():
    text = "x' = y; y' = -0.1*y + x - x^3 + 0.3*cos(w*t)"
    diagram = bk.diagram(bk.Model(text, dict(w=1), period="2*pi/w"), {"w": (1.4, 1.6)})
    frequencies = np.concatenate([branch["w"] for branch in diagram.branches])
    assert (frequencies.min(), frequencies.max()) == (1.4, 1.6)


@pytest.mark.parametrize("cells", [3, 5])
def test_the_waves_of_a_ring(cells):
    # With w = x + iy, a wave of amplitude r and one turn round the ring has r^2 = p - shift.
    cell = (
        "x{0}' = (p - x{0}^2 - y{0}^2)*x{0} - y{0} - 0.1*(x{1} + x{2} - 2*x{0});"
        "y{0}' = x{0} + (p - x{0}^2 - y{0}^2)*y{0} - 0.1*(y{1} + y{2} - 2*y{0})"
    )
    model, birth = ring(cells, cell, p=-1), -0.2 * (1 - np.cos(2 * np.pi / cells))
    diagram = bk.diagram(model, {"p": (-0.5, birth + 0.06)})
    assert any(point["p"] == pytest.approx(birth) for point in diagram.special("H"))
    radii = [[c.max(f"x{k}") for k in range(cells)] for c in diagram.at(p=birth + 0.05) if c.period]
    waves = [r for r in radii if np.allclose(r, 0.05**0.5, rtol=1e-5)]
    standing = [r for r in radii if min(r) < 1e-6]
    assert len(waves) >= 2 and (cells > 3 or len(standing) >= 3)


def test_symmetries_must_hold_over_the_whole_range():
    assert [g.signs.tolist() for g in symmetries(LORENZ, {"r": (0, 30)})] == [[-1, -1, 1]]
    pair = bk.Model("x' = a - x + y^2; y' = b - y + x^2", dict(a=1, b=1, c=0))
    assert len(symmetries(pair, {"c": (0, 1)})) == 1 and not symmetries(pair, {"a": (0, 1)})


def test_a_two_cycle_of_a_map_that_no_flip_leads_to():
    model = bk.Model("x[n+1] = -a*x^3/(1 + x^4)", dict(a=1))
    diagram = bk.diagram(model, {"a": (1, 2.1)})
    assert_allclose(values(diagram, "LP"), [2], rtol=1e-8)  # a x^2 = 1 + x^4
    assert diagram.region(a=2.05).attractors == ("cycle", "equilibrium")


def test_a_heteroclinic_cycle_is_remarked_on():
    rates = (f"{x}' = {x}*(1 - {x} - 0.8*{y} - b*{z})" for x, y, z in ("xyz", "yzx", "zxy"))
    model = bk.Model("; ".join(rates), dict(b=1.5), domain="nonnegative")
    diagram = bk.diagram(model, {"b": (1.3, 2)})
    assert diagram.region(b=1.5).attractors == () and "heteroclinic" in str(diagram)
    assert not diagram.unfinished


def test_an_empty_diagram_gives_its_reason():
    diagram = bk.diagram(bk.Model("x' = a + x^2", dict(a=1)), {"a": (0.5, 2)})
    assert not diagram.branches and "No equilibrium" in str(diagram) and "grow" in str(diagram)


def test_a_homoclinic_end_is_a_border():
    # The damping vanishes on the level H = p of the energy. The loop of the saddle is H = 0.
    text = "H = y^2/2 - x^2/2 + x^3/3; x' = y; y' = x - x^2 + y*(p - H)"
    diagram = bk.diagram(bk.Model(text, dict(p=-0.1)), {"p": (-0.3, 0.05)})
    assert diagram.region(p=-0.1).bounds["p"] == pytest.approx((-1 / 6, 0), abs=1e-6)
    assert diagram.region(p=0.02).attractors == () and not diagram.unfinished
    assert brentq(lambda x: x**3 / 3 - x**2 / 2 + 0.1, 1, 2) == pytest.approx(
        stable_cycles(diagram, p=-0.1)[0].max("x"), rel=1e-6
    )


def test_a_change_of_stability_needs_its_point():
    model = radial("p - s", p=-1)
    branch, axis = bk.continue_equilibria(model, {"p": (-1, 1)}), Axis(model, {"p": (-1, 1)})
    assert not list(consistency.faults_of(branch, axis))
    [fault] = consistency.faults_of(Branch(branch._trace, {}), axis)
    assert fault.low < 0 < fault.high and "0 to 2" in fault.text


def test_the_indices_must_add_up():
    model = bk.Model("x' = a - x^2", dict(a=1), dict(x=1))
    axis = Axis(model, {"a": (-1, 2)})
    whole, half = (bk.continue_equilibria(model, {"a": span}) for span in ((-1, 2), (0.5, 2)))
    assert not list(consistency.index_changes([whole], axis, [-0.5, 1]))
    assert list(consistency.index_changes([half], axis, [-0.5, 1]))


@pytest.mark.parametrize(
    ("where", "words"), [({"c": 7}, "outside"), ({"x": 1}, "value of c"), ({}, "one name")]
)
def test_a_bad_place_is_refused(rossler, where, words):
    with pytest.raises(bk.ArgumentError, match=words):
        rossler.region(where)


def test_the_cycles_of_a_conservative_flow_are_a_remark():
    model = bk.Model("x' = x*(a - y); y' = y*(x - 1)", dict(a=1), domain="nonnegative")
    diagram = bk.diagram(model, {"a": (0.5, 2)})
    assert "families of cycles" in diagram.remarks[0] and not diagram.unfinished


def test_no_crossing_of_cycles_where_a_planar_flow_loses_its_damping():
    diagram = bk.diagram(bk.Model("x' = y; y' = m*(1 - x^2)*y - x", dict(m=1)), {"m": (-1, 2)})
    assert [point.kind for point in diagram.special()] == ["H"]
    assert [(r.bounds["m"], r.attractors) for r in diagram.regions] == [
        ((-1, 0), ("equilibrium",)),
        ((0, 2), ("cycle",)),
    ]


def test_extinction_at_a_singular_origin_is_a_remark():
    text = "x' = x*(1 - x) - a*x*y/(x + y); y' = x*y/(x + y)/2 - y/4"
    diagram = bk.diagram(bk.Model(text, dict(a=1.4), domain="nonnegative"), {"a": (0.3, 2.5)})
    assert "singular" in str(diagram.remarks) and not diagram.unfinished
    assert diagram.region(a=0.8).attractors == ("equilibrium",)


def test_a_branch_that_ran_out_of_points_is_not_held_twice():
    # Lengyel and Epstein's oscillator has one cycle beyond its Hopf point, at 3a/5 - 25/a = b.
    model = bk.Model(
        "x' = a - x - 4*x*y/(1 + x^2); y' = b*x*(1 - y/(1 + x^2))",
        dict(a=11.6, b=1.22),
        domain="nonnegative",
    )
    diagram = bk.diagram(model, {"a": (0, 990)})
    assert [region.attractors for region in diagram.regions] == [("equilibrium",), ("cycle",)]
    hopf = (1.22 + (1.22**2 + 60) ** 0.5) / 1.2
    assert diagram.regions[0].bounds["a"][1] == pytest.approx(hopf, rel=1e-7)
    assert not diagram.unfinished


def test_a_slow_invasion_on_the_way_to_chaos_is_no_attractor_of_its_own():
    # Hastings and Powell's food chain. A rare top predator grows for hundreds of prey cycles.
    chain = bk.Model(
        "f = 5*x/(1 + b*x); g = 0.1*y/(1 + 2*y)\n"
        "x' = x*(1 - x) - f*y; y' = f*y - g*z - 0.4*y; z' = g*z - 0.01*z",
        params=dict(b=3),
        init=dict(x=0.8, y=0.2, z=8),
        domain="nonnegative",
    )
    diagram = bk.diagram(chain, {"b": (2, 3.2)})
    assert max(region.attractors.count("chaos") for region in diagram.regions) == 1
    assert min(peaks.min() for _, peaks in diagram._peaks("z")) > 5


def test_runs_that_stall_in_the_vast_rates_of_hodgkin_and_huxley_are_not_said_to_rest():
    axon = bk.Model(
        """
        V' = I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)
        m' = 0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m
        h' = 0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))
        n' = 0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n
        """,
        params=dict(I=0),
    )
    diagram = bk.diagram(axon, {"I": (0, 200)})
    assert diagram.region(I=8).attractors == ("cycle", "equilibrium")
    assert not diagram.unfinished and not [text for text in diagram.remarks if "rest" in text]


def test_a_region_that_a_remote_branch_makes_is_probed_too():
    # Cycles from an unstable one turn stable here, beside a pair that is joined to nothing.
    cell = "v{0}' = v{0} - v{0}^3/3 - w{0} + 0.534 + g*(v{1} - v{0})\n"
    cell += "w{0}' = 0.0827*(v{0} + 0.876 - 0.76*w{0})\n"
    pair = bk.Model(cell.format(1, 2) + cell.format(2, 1), dict(g=0.108))
    stable = [p for p in bk.diagram(pair, {"g": (-0.2, 0.46)}).at(g=-0.00915008) if p.stable]
    lopsided = [p for p in stable if abs(p.max("v1") - p.max("v2")) > 1]
    assert len(lopsided) == 2
    for cycle in lopsided:
        start = list(cycle.model.init.values())
        run = solve_ivp(cycle.model.rhs, (0, 20 * cycle.period), start, "DOP853", rtol=1e-10)
        assert_allclose(run.y[:, -1], start, atol=1e-3)
