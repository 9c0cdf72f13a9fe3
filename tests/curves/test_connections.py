"""Homoclinic and heteroclinic orbits and saddle-nodes on cycles, and their curves.

Values are closed forms, or come from shooting along the unstable manifold with scipy.
"""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bifkit as bk
from tools.make_fixtures import LEGS, LOOP

ALLEE = "x' = x*(x - 0.2)*(1 - x) - x*y; y' = c*y*(x - m)"
PENDULUM = "theta' = v; v' = I - d*v - sin(theta)"
PENDULUM_PLANE = {"I": (0.05, 1.5), "d": (0.1, 2)}
MAY_LEONARD = """
    x' = x*(1 - x - a*y - b*z + 0.1*x*y)
    y' = y*(1 - y - a*z - b*x + 0.1*y*z)
    z' = z*(1 - z - a*x - b*y + 0.1*z*x)
"""


def from_hopf(text, params, init, ranges, **options):
    model = bk.Model(text, params, init, **options)
    return bk.continue_cycles(bk.continue_equilibria(model, ranges).special("H")[0], ranges)


def from_run(text, params, init, ranges, **options):
    return bk.continue_cycles(bk.simulate(bk.Model(text, params, init, **options), 800), ranges)


def check(point, name, expected):
    miss = abs(point[name] - expected)
    assert miss < 1e-8 * abs(expected) and (not point.kind or miss <= 10 * point.error + 1e-11)


def manifolds_meet(f, leaving, arriving, level, bracket):
    """Return the parameter at which two planar saddles' manifolds cross x = level together."""

    def gap(p):
        heights = []
        for saddle, way in ((leaving(p), 1), (arriving(p), -1)):
            slopes = [np.imag(f(saddle + 1e-20j * unit, p)) * 1e20 for unit in np.eye(2)]
            values, vectors = np.linalg.eig(np.transpose(slopes))
            vector = vectors[:, (way * values).argmax()]
            start = saddle + 1e-7 * vector * np.sign(vector[0] * (level - saddle[0]))

            def event(t, u):
                return u[0] - level

            event.terminal = True
            run = solve_ivp(
                lambda t, u: f(u, p),
                (0, way * 500),
                start,
                "DOP853",
                events=event,
                rtol=1e-12,
                atol=1e-16,
            )
            heights.append(run.y[1, -1])
        return heights[0] - heights[1]

    return brentq(gap, *bracket, xtol=1e-13)


@cache
def loop_cycles():
    return from_hopf(LOOP, dict(m=0.98, a=-0.5), [0.66, 0.1], {"m": (0.9, 1.1)})


@cache
def pendulum_loops():
    rotations = from_run(PENDULUM, dict(I=1.2, d=0.5), [0, 1], {"I": (0.05, 1.5)})
    return bk.continue_bifurcation(rotations.point("HOM"), PENDULUM_PLANE)


def test_cycles_end_on_a_loop_with_a_closed_form():
    loop = loop_cycles().point("HOM1")
    check(loop, "m", 1)
    assert_allclose(loop.orbit["y^2 - x^2*(1 - x)"], 0, atol=1e-6)
    assert_allclose([loop.max("x"), loop["x"], *loop.eigenvalues], [1, 0, 0.5, -1.5], atol=1e-6)
    assert loop.normal_form == {"saddle_quantity": pytest.approx(-1), "type": "saddle"}
    assert loop.period == np.inf and loop.stable
    assert "homoclinic orbit (HOM)" in loop_cycles().stop_reasons[1]


def test_a_loop_shows_in_tables_and_plots(tmp_path):
    cycles = loop_cycles()
    cycles.to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines()[-1].endswith("HOM1")
    assert "HOM1" in repr(cycles) and "saddle" in repr(cycles.point("HOM1"))
    assert "HOM1" in [text.get_text() for text in cycles.plot().texts]
    x, y = cycles.point("HOM1").plot().lines[0].get_data()
    assert_allclose(y**2, x**2 * (1 - x), atol=1e-5)


def test_a_homoclinic_curve_has_its_neutral_saddle():
    curve = bk.continue_bifurcation(loop_cycles().point("HOM"), {"m": (0.9, 1.1), "a": (-0.6, 0.6)})
    assert curve.kind == "HOM" and [point.kind for point in curve.special()] == ["NSS"]
    assert_allclose(curve["m"], 1, atol=1e-9)
    assert_allclose(
        [curve.point("NSS")["a"], *sorted(curve["a"][[0, -1]])], [0, -0.6, 0.6], atol=1e-8
    )
    assert_allclose(curve.at(a=0.3)[0].normal_form["saddle_quantity"], 0.6)


def test_two_leading_eigenvalues_meet_and_the_saddle_becomes_a_focus():
    """The loop drives z and w, whose own rates are -0.3 +- sqrt(k)."""
    text = f"{LOOP}; z' = -0.3*z + w; w' = k*z - 0.3*w + x"
    model = bk.Model(text, dict(m=1.01, a=-0.5, k=0.02), [0.9, 0, 0, 0])
    loop = bk.continue_cycles(bk.simulate(model, 600), {"m": (0.9, 1.1)}).point("HOM")
    curve = bk.continue_bifurcation(loop, {"m": (0.9, 1.1), "k": (-0.5, 0.05)})
    assert [point.kind for point in curve.special()] == ["DRL"]
    assert_allclose([curve.point("DRL")["k"], *curve["m"] - 1], 0, atol=1e-8)
    focus = curve.at(k=-0.3)[0].normal_form
    assert focus == {"saddle_quantity": pytest.approx(0.2), "type": "Shilnikov"}


def test_lorenz():
    text = "x' = 10*(y - x); y' = x*(rho - z) - y; z' = x*y - 8/3*z"
    loop = from_hopf(text, dict(rho=20), [7, 7, 19], {"rho": (5, 26)}).point("HOM")
    check(loop, "rho", 13.926557407522)  # by shooting at 1e-12
    assert not loop.stable


@pytest.mark.parametrize("c", [0.5, 1.7])
def test_a_heteroclinic_cycle_with_a_leg_on_the_boundary(c):
    def f(u, m):
        return np.array([u[0] * (u[0] - 0.2) * (1 - u[0]) - u[0] * u[1], c * u[1] * (u[0] - m)])

    ends = (lambda m: np.array([1.0, 0])), (lambda m: np.array([0.2, 0]))
    cycles = from_hopf(
        ALLEE, dict(m=0.8, c=1), [0.8, 0.12], {"m": (0.3, 0.9)}, domain="nonnegative"
    )
    curve = bk.continue_bifurcation(cycles.point("HET"), {"m": (0.3, 1.2), "c": (0.2, 2)})
    check(curve.at(c=c)[0], "m", manifolds_meet(f, *ends, 0.55, (0.52, 0.58)))


def test_a_cycle_on_the_boundary_sheds_its_cycles_where_it_is_neutral():
    ranges = {"a": (1.1, 1.8), "b": (0.3, 0.9)}
    model = bk.Model(MAY_LEONARD, dict(a=1.2, b=0.6), domain="nonnegative")
    (limit,) = bk.diagram(model, {"a": ranges["a"]}).special("HET")
    check(limit, "a", 1.4)
    assert_allclose(bk.continue_bifurcation(limit, ranges)["a + b"], 2, atol=1e-9)


def test_a_loop_round_an_angle_meets_the_fold_and_goes_on_as_a_snic():
    def f(u, current):
        return np.array([u[1], current - 0.2 * u[1] - np.sin(u[0])])

    saddles = [lambda i, k=k: np.array([k * np.pi - np.arcsin(i), 0]) for k in (1, 3)]
    loops = pendulum_loops()
    check(loops.at(d=0.2)[0], "I", manifolds_meet(f, *saddles, 2 * np.pi, (0.2, 0.3)))
    assert loops.at(d=0.2)[0].winding == {"theta": 1}
    meeting = loops.point("NCH")
    snic = bk.continue_bifurcation(meeting, PENDULUM_PLANE, kind="SNIC")
    assert_allclose([meeting["I"], *snic["I"], snic["d"].max() - 1], 1, atol=1e-8)
    assert_allclose(snic.point("NCH")["d"], meeting["d"], atol=1e-6)
    back = bk.continue_bifurcation(snic.point("NCH"), PENDULUM_PLANE, kind="HOM")
    assert_allclose(back.at(d=0.2)[0]["I"], loops.at(d=0.2)[0]["I"], atol=1e-9)


def test_a_fold_on_the_cycle():
    text = "g = m - x^2 - y^2; x' = g*x - y*(w - y); y' = g*y + x*(w - y)"
    cycles = from_run(text, dict(w=2, m=1), [1, 0], {"w": (0.2, 3)})
    assert [point.kind for point in cycles.special()] == ["SNIC"]
    check(cycles.point("SNIC"), "w", 1)
    curve = bk.continue_bifurcation(cycles.point("SNIC"), {"w": (0.2, 3), "m": (0.3, 2)})
    assert_allclose(curve["w^2 - m"], 0, atol=1e-9)
    again = bk.continue_cycles(curve.at(m=1.44)[0], {"w": (0.2, 3)})
    assert_allclose(again.at(w=2)[0].period, 2 * np.pi / 1.6)


def test_cycles_start_again_from_their_connections():
    again = bk.continue_cycles(loop_cycles().point("HOM"), {"m": (0.9, 1.1)})
    assert_allclose(again.at(m=1.01)[0].period, loop_cycles().at(m=1.01)[0].period)
    legs = from_run(LEGS, dict(m=0.9, a=0.5), [0.5, 0], {"m": (0.5, 1.1)}).point("HET")
    check(legs, "m", 1)
    level = bk.continue_cycles(legs, {"m": (0.5, 1.1)}).at(m=0.75)[0]
    assert_allclose(level.orbit["(1 - x^2)^2 - 2*y^2"], 0.25, atol=1e-6)


@pytest.mark.parametrize("scale", [1, 1e-4, 1e5])
def test_the_loops_born_at_a_bt_point(scale):
    text = f"x' = y; y' = {scale}*a + b*x + (x^2 - x*y)/{scale}"
    plane = {"a": (-0.3, 0.3), "b": (-1, 0.5)}
    model = bk.Model(text, dict(a=-0.1, b=-0.5), [-0.15 * scale, 0])
    hopf = bk.continue_equilibria(model, {"a": plane["a"]}).point("H")
    origin = bk.continue_bifurcation(hopf, plane).point("BT")
    loops = bk.continue_bifurcation(origin, plane, kind="HOM")
    check(loops.at(b=-0.5)[0], "a", -0.056555170750)  # by shooting at 1e-12
    assert_allclose(loops.at(b=-0.02)[0]["a"], -6 / 25 * 0.02**2, rtol=0.01)
    assert any("BT point" in reason for reason in loops.stop_reasons)


@pytest.mark.parametrize(("cubic", "kind", "slope"), [(1, "HET", -1 / 5), (-1, "HOM", 4 / 5)])
def test_a_symmetric_bt_point_has_the_curve_that_its_cubic_term_demands(cubic, kind, slope):
    model = bk.Model(f"x' = y; y' = a*x + b*y + {cubic}*x^3 - x^2*y", dict(a=-0.5, b=0.1), [0, 0])
    plane = {"a": (-1, 1), "b": (-0.3, 1)}
    hopf = bk.continue_equilibria(model, {"b": plane["b"]}).point("H")
    curve = bk.continue_bifurcation(
        bk.continue_bifurcation(hopf, plane).point("BT"), plane, kind=kind
    )
    near = curve.at(a=-0.01 * cubic)[0]
    assert_allclose(near["b"] / near["a"], slope, rtol=1e-3)  # by Melnikov's method
    assert np.abs(curve["a"]).max() == 1


def test_folds_of_cycles_end_at_the_neutral_saddle_and_start_there():
    text = "E' = -E + 1/(1 + exp(10*I - 10*E - p)); I' = -I + 1/(1 + exp(-10*E - 2*I - q))"
    plane = {"p": (0, 6), "q": (-6, 0)}
    model = bk.Model(text, dict(p=0, q=-4), [0.3, 0.4])
    hopf = bk.continue_bifurcation(bk.continue_equilibria(model, {"q": (-6, 0)}).point("H"), plane)
    folds = bk.continue_bifurcation(hopf.point("GH"), plane, kind="LPC")
    neutral = bk.continue_bifurcation(hopf.point("BT"), plane, kind="HOM").point("NSS")
    assert len(folds) < 100 and any("NSS" in reason for reason in folds.stop_reasons)
    assert_allclose([folds.point("NSS")[name] for name in "pq"], [neutral["p"], neutral["q"]])
    assert_allclose(neutral["10*E*(1 - E) + 2*I*(1 - I)"], 2, atol=1e-6)  # the trace is zero
    back = bk.continue_bifurcation(neutral, plane, kind="LPC")
    assert_allclose(back.at(p=4.5)[0]["q"], folds.at(p=4.5)[0]["q"])
