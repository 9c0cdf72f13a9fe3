"""Equilibria and cycles on circles, against closed forms and scipy."""

import pickle
from functools import cache
from math import asin, cos, pi, sin, sqrt, tau

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import bifkit as bk
from bifkit.curves.systems.orbit import Orbit
from bifkit.results import thinning

ADLER = bk.Model("theta' = w - sin(theta)", dict(w=0.5))
PENDULUM = bk.Model("theta' = v; v' = I - g*v - sin(theta)", dict(I=1.5, g=0.5))
DRIVEN = bk.Model("u' = v; v' = -v/2 - sin(u) + A*cos(2*t/3)", dict(A=0.5), period="3*pi")
PAIR = bk.Model("a' = 1 + K*sin(b - a); b' = w + K*sin(a - b)", dict(w=1.5, K=1))
CIRCLE = "x + w - K*sin(2*pi*x)/(2*pi)"
# With r = 0 this turns at the rate 1, and the plane across it turns by half a turn a lap.
TWISTED = """
    s = x^2 + y^2
    p' = 1
    x' = (mu + cos(p) - s)*x + (sin(p) - 1/2)*y
    y' = (mu - cos(p) - s)*y + (sin(p) + 1/2)*x
"""
TIGHT = dict(method="DOP853", rtol=1e-12, atol=1e-12)


def cycles(model, end, ranges):
    return bk.continue_cycles(bk.simulate(model, end), ranges)


def places(result, kind, name):
    return sorted(point[name] for point in result.special(kind))


def arnold(wrapped=False, **values):
    return bk.Model(
        f"x[n+1] = {f'mod({CIRCLE}, 1)' if wrapped else CIRCLE}", values, angles={"x": 1}
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = 1/2 - sin(x)", [pi / 6, 5 * pi / 6]),
        ("x' = y; y' = -y - sin(x)", [0, pi]),
        ("x' = 1 + cos(x)", [pi]),
        ("x' = 1 - cos(x)", [0]),
        ("x' = sin(3*x)", pi / 3 * np.arange(-2, 4)),
        ("x[n+1] = x + 2*pi + 1/2 - sin(x)", [pi / 6, 5 * pi / 6]),
        ("x[n+1] = mod(x - 1/2 - sin(x), 2*pi)", [7 * pi / 6, 11 * pi / 6]),
        ("x[n+1] = x + y + sin(x); y[n+1] = y + sin(x)", [0, pi]),
    ],
)
def test_equilibria_are_listed_once_in_the_usual_lap(text, expected):
    found = bk.find_equilibria(bk.Model(text, init=dict(x=100)))
    assert_allclose([point["x"] for point in found], expected, atol=1e-7)


def test_the_fixed_points_of_the_dissipative_standard_map_wind():
    # They have y = 2 pi k and sin(x) = (1 - b) y / K.
    model = bk.Model("z = b*y + K*sin(x); x[n+1] = x + z; y[n+1] = z", dict(b=0.8, K=3))
    found = bk.find_equilibria(model)
    laps = [point.winding.get("x", 0) for point in found]
    assert sorted(laps) == [-2, -2, -1, -1, 0, 0, 1, 1, 2, 2]
    assert_allclose([point["sin(x)"] for point in found], 0.2 * tau * np.array(laps) / 3, atol=1e-9)


@pytest.mark.parametrize("start", [0.5, 40.0])
def test_a_branch_closes_after_a_lap(start):
    branch = bk.continue_equilibria(ADLER.replace(theta=start), {"w": (-2, 2)})
    assert "closed" in branch.stop_reasons[0]
    assert np.ptp(branch["theta"]) == pytest.approx(tau, abs=1e-3)
    assert_allclose(places(branch, "LP", "w"), [-1, 1])
    assert len(branch.at(w=0.3)) == 2
    for angle in np.linspace(-7, 7, 15):
        assert_allclose([point["w"] for point in branch.at(theta=angle)], [sin(angle)], atol=1e-9)


def test_a_fold_curve_closes_after_a_lap():
    model = bk.Model("x' = a*cos(x) + b*sin(x) - 1", dict(a=2, b=0))
    curves = bk.diagram(model, {"a": (-3, 3), "b": (-3, 3)}).branches
    assert [curve.kind for curve in curves] == ["LP", "SNIC"]
    for curve in curves:
        assert "closed" in curve.stop_reasons[0]
        assert_allclose(curve["a^2 + b^2"], 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_phase_turns_beyond_its_saddle_node(sign):
    found = bk.diagram(ADLER, {"w": (-3, 3)})
    (turn,) = found.at(w=2 * sign)
    assert turn.stable and turn.winding == {"theta": sign} and "winding" in str(turn)
    assert turn.period == pytest.approx(tau / sqrt(3), rel=1e-9)
    assert turn.max("theta") - turn.min("theta") == pytest.approx(tau)
    assert np.diff(turn.orbit["theta"][[0, -1]]) == pytest.approx(sign * tau)
    assert turn.max("theta'") == pytest.approx(2 * sign + 1)
    assert sorted(point.kind for point in found.special()) == ["LP", "LP", "SNIC", "SNIC"]
    assert not found.unfinished


def test_a_rotation_ends_at_a_saddle_node_on_the_circle():
    neuron = bk.Model("x' = 1 - cos(x) + (1 + cos(x))*I", dict(I=0.5))
    branch = cycles(neuron, 50, {"I": (0.1, 2)}).extend({"I": (-1, 9)})
    assert_allclose(branch["period"], pi / np.sqrt(branch["I"]), rtol=1e-7)
    assert 0 < branch["I"][0] < 1e-6 and "saddle-node on the circle" in branch.stop_reasons[0]


def test_an_angle_in_degrees():
    model = bk.Model("x' = w - sin(pi*x/180)", dict(w=2), angles={"x": 360})
    branch = cycles(model, 1000, {"w": (1.1, 3)})
    assert_allclose(branch["period"], 360 / np.sqrt(branch["w"] ** 2 - 1), rtol=1e-8)


def speed_after_a_lap(torque, start, speed):
    """Return the pendulum's squared speed a lap on, which is negative if it does not get there."""

    def slope(angle, square):
        return 2 * (torque - sin(angle)) - np.sqrt(np.maximum(square, 0))

    return solve_ivp(slope, (start, start + tau), [speed**2], **TIGHT).y[0, -1]


def test_a_pendulum_rests_or_turns():
    found = bk.diagram(PENDULUM, {"I": (0, 2)})
    expected = [("equilibrium",), ("cycle", "equilibrium"), ("cycle",)]
    assert [region.attractors for region in found.regions] == expected and not found.unfinished
    speed = brentq(lambda v: speed_after_a_lap(0.8, 0, v) - v**2, 1.5, 4, xtol=1e-13)
    timed = solve_ivp(
        lambda x, u: [(0.8 - sin(x)) / u[0] - 0.5, 1 / u[0]], (0, tau), [speed, 0], **TIGHT
    )
    (branch,) = (branch for branch in found.branches if branch.periodic)
    assert branch.at(I=0.8)[0].period == pytest.approx(timed.y[1, -1], rel=1e-8)
    homoclinic = brentq(lambda k: speed_after_a_lap(k, pi - asin(k), 0) - 1e-14, 0.5, 0.7)
    assert branch["I"].min() == pytest.approx(homoclinic, abs=1e-6)
    assert "homoclinic orbit that goes round" in " ".join(branch.stop_reasons)


def test_a_heavily_damped_pendulum_stops_at_a_saddle_node():
    branch = cycles(PENDULUM.replace(g=50), 3000, {"I": (0, 2)})
    assert branch["I"][0] == pytest.approx(1, abs=1e-6) and "saddle-node" in branch.stop_reasons[0]


def test_locked_oscillators_are_a_rotation_with_a_fold():
    found = bk.diagram(PAIR, {"K": (0.05, 2)})
    assert [region.attractors for region in found.regions] == [("torus",), ("cycle",)]
    stable, unstable = sorted(found.at(K=0.5), key=lambda point: not point.stable)
    assert stable.winding == unstable.winding == {"a": 1, "b": 1}
    assert_allclose([stable["cos(b - a)"], -unstable["cos(b - a)"]], cos(pi / 6))
    assert stable.period == pytest.approx(tau / 1.25)
    curve = bk.continue_bifurcation(found.point("LPC1"), {"K": (0, 2), "w": (1.1, 3)})
    assert_allclose(curve["K"], (curve["w"] - 1) / 2)


def test_locked_oscillators_come_to_a_standstill():
    branch = cycles(PAIR.replace(K=2), 100, {"w": (-4, 4)})
    assert (
        branch["w"].min() == pytest.approx(-1, abs=0.01) and "standstill" in branch.stop_reasons[0]
    )


def test_oscillators_of_opposite_frequencies_lock_at_rest():
    model = bk.Model("a' = -1 + K*sin(b - a); b' = 1 + K*sin(a - b)", dict(K=2))
    assert_allclose([point["sin(b - a)"] for point in bk.find_equilibria(model)], [0.5] * 4)


@pytest.mark.parametrize(("own", "beats"), [(1, 1), (3, 2)])
def test_a_forced_phase_locks_in_a_closed_branch(own, beats):
    model = bk.Model(f"x' = w + K*sin({own}*t - {beats}*x)", dict(w=own / beats, K=0.3), period=tau)
    branch = cycles(model, 300, {"w": (0, 3)})
    assert branch[0].winding == {"x": own} and branch[0].period == pytest.approx(beats * tau)
    assert_allclose(places(branch, "LPC", "w"), own / beats + np.array([-0.3, 0.3]))
    assert "closed" in branch.stop_reasons[0]


@cache
def twisted():
    return cycles(bk.Model(TWISTED, dict(mu=-2)), 100, {"mu": (-2, 0)})


def test_a_rotation_doubles_its_period_and_its_winding():
    # In the turning frame the rates are mu + 1 and mu - 1.
    flip = twisted().point("PD1")
    assert flip["mu"] == pytest.approx(-1) and flip.normal_form["type"] == "supercritical"
    (doubled,) = bk.continue_cycles(flip, {"mu": (-2, 0)}).at(mu=-0.5)
    assert doubled.winding == {"p": 2} and doubled.max("s") == pytest.approx(0.5)
    back = bk.continue_cycles(doubled, {"mu": (-2, 0)})
    assert "half its period" in back.stop_reasons[0] and back["mu"][0] == pytest.approx(-1)


def test_a_rotation_has_a_curve_of_torus_bifurcations():
    text = "g = mu + cos(p)^2 - x^2 - y^2; p' = w - sin(p); x' = g*x - y/3; y' = x/3 + g*y"
    point = cycles(bk.Model(text, dict(w=2, mu=-1)), 100, {"mu": (-1, 1)}).point("NS1")
    curve = bk.continue_bifurcation(point, {"mu": (-1, 1), "w": (1.2, 3)})
    root = np.sqrt(curve["w"] ** 2 - 1)
    assert_allclose(curve["mu"], root * (root - curve["w"]), atol=1e-8)  # the mean of -cos(p)^2


def test_a_declared_phase_turns_though_nothing_feels_it():
    model = bk.Model("p' = 1 + r^2; r' = r*(mu - r^2)", dict(mu=1), dict(r=0.5), angles=["p"])
    branch = cycles(model, 100, {"mu": (-1, 3)})
    assert_allclose(branch["period"], tau / (1 + branch["mu"]), rtol=1e-6)
    assert places(branch, "BPC", "mu") == pytest.approx([0], abs=1e-7)


def driven_map(force, state):
    def rates(t, u):
        return [u[1], -u[1] / 2 - sin(u[0]) + force * cos(2 * t / 3)]

    return solve_ivp(rates, (0, 3 * pi), state, **TIGHT).y[:, -1]


def test_both_mirror_images_of_a_swing_keep_their_special_points():
    branch = cycles(DRIVEN.replace(A=1.04), 450 * pi, {"A": (0.9, 1.08)})
    assert [point.kind for point in branch.special()] == ["PD", "BPC", "PD"]
    assert_allclose(places(branch, "PD", "A"), 1.06637286, atol=1e-7)


def test_a_driven_pendulum_goes_over_the_top():
    (point,) = cycles(DRIVEN.replace(A=1.35), 300 * pi, {"A": (1.3, 1.4)}).at(A=1.35)
    start = np.array([point["u"], point["v"]])
    assert abs(point.winding["u"]) == 1
    assert_allclose(driven_map(1.35, start) - start, [tau * point.winding["u"], 0], atol=1e-8)


def tongue_edge(laps, period, coupling, side):
    def drive(x):
        def miss(w):
            image = x
            for _ in range(period):
                image += w - coupling * sin(tau * image) / tau
            return image - x - laps

        return -side * brentq(miss, -1, 2, xtol=1e-15)

    best = min(np.linspace(0, 1, 101), key=drive)
    bounds = best - 0.01, best + 0.01
    return -side * minimize_scalar(drive, bounds=bounds, options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(("w", "laps", "period"), [(0.5, 1, 2), (0.35, 1, 3), (0.405, 2, 5)])
def test_the_tongues_of_the_circle_map(w, laps, period, wrapped):
    branch = cycles(arnold(wrapped, w=w, K=1), 2000, {"w": (0, 1)})
    assert (branch[0].winding, branch[0].period) == ({"x": laps}, period)
    assert_allclose(places(branch, "LP", "w"), [tongue_edge(laps, period, 1, s) for s in (-1, 1)])
    assert np.diff(branch[0].orbit["x"][[0, -1]]) == pytest.approx(laps)


@pytest.mark.parametrize("w", [0.349, 0.35, 0.352, 0.353])
def test_the_edge_of_a_tongue_ends_at_its_tip(w):
    fold = max(cycles(arnold(w=w, K=1), 500, {"w": (0, 1)}).special(), key=lambda p: p["w"])
    edge = bk.continue_bifurcation(fold, {"w": (0, 1), "K": (0, 1)})
    assert edge.at(K=0.5)[0]["w"] == pytest.approx(tongue_edge(1, 3, 0.5, 1))
    assert "tip" in edge.stop_reasons[0] and edge.trusted.all()
    assert edge["w"][0] == pytest.approx(1 / 3, abs=1e-6)


def test_a_fixed_point_that_winds_doubles_into_a_rotation():
    model = bk.Model("x[n+1] = x + w - K*sin(x)", dict(w=tau + 0.2, K=1))
    flip = bk.continue_equilibria(model, {"K": (0, 3)}).point("PD1")
    assert flip["K"] == pytest.approx(sqrt(4.04)) and flip.winding == {"x": 1}
    assert bk.continue_cycles(flip, {"K": (0, 3)})[-1].winding == {"x": 2}


def test_rounding_in_a_state_at_zero_does_not_lengthen_the_period():
    model = bk.Model("z = y/2 + K*sin(x); x[n+1] = x + pi + z; y[n+1] = z", dict(K=1.2))
    assert cycles(model, 500, {"K": (1, 1.5)})[0].period == 2


@pytest.mark.parametrize("is_thinned", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda: cycles(ADLER.replace(w=2), 50, {"w": (0, 3)}),
        lambda: cycles(PENDULUM, 100, {"I": (0, 2)}),
        lambda: cycles(PAIR, 100, {"K": (0, 2)}),
        lambda: cycles(DRIVEN.replace(A=1.35), 300 * pi, {"A": (1.2, 1.5)}),
        lambda: cycles(arnold(w=0.35, K=1), 500, {"w": (0, 1)}),
    ],
    ids=["phase", "pendulum", "pair", "driven", "map"],
)
def test_rotations_are_saved_and_pickled(make, is_thinned, tmp_path, monkeypatch):
    branch = make()
    if is_thinned:
        monkeypatch.setattr(thinning, "WHOLE_BYTES", 0)
        monkeypatch.setattr(thinning, "BUDGET_BYTES", 0)
    branch.save(tmp_path / "saved")
    name = branch.model.states[0]
    for copy in (bk.load(tmp_path / "saved"), pickle.loads(pickle.dumps(branch))):
        assert copy.stop_reasons == branch.stop_reasons
        for old, new in zip(branch[::9], copy[::9], strict=True):
            assert new.winding == old.winding
            assert_allclose(new.orbit[name][[0, -1]], old.orbit[name][[0, -1]], atol=1e-3)


def test_the_halves_of_a_rotation_are_compared_without_their_laps():
    def rotation(wobbles):
        def angle(phases):
            return (2 * tau * phases + np.sin(wobbles * tau * phases))[:, None]

        return Orbit.sampled(1.0, np.linspace(0, 1, 17), angle).on_circles(np.array([tau]))

    assert rotation(2).runs_twice(1e-5) and not rotation(1).runs_twice(1e-2)
