"""Fixed points and cycles of maps, and periodic solutions of forced flows."""

import math

import numpy as np
import pytest
from independent import Flow, shot_bifurcation, state_of
from numpy.testing import assert_allclose

import bifkit as bk
from benchmarks import problems
from bifkit import Model, continue_bifurcation, continue_cycles, continue_equilibria

SEIR = Model(
    """
    beta = beta0*(1 + beta1*cos(2*pi*t))
    S' = mu - mu*S - beta*S*I
    E' = beta*S*I - (mu + alpha)*E
    I' = alpha*E - (mu + gamma)*I
    """,
    params=dict(beta0=1800, beta1=0.02, mu=0.02, alpha=35.84, gamma=100),
    init=dict(S=0.06, E=0.001, I=0.001),
    domain="nonnegative",
    period=1,
)
DUFFING = Model("x' = v; v' = -0.1*v - x - x^3 + F*cos(w*t)", dict(F=0.5, w=2), period="2*pi/w")


def test_the_period_three_window_of_the_logistic_map():
    run = bk.simulate(problems.logistic.replace(r=3.835), 2000)
    orbits = continue_cycles(run, {"r": (3.8, 3.9)})
    assert (orbits["period"] == 3).all()
    assert orbits.point("LP")["r"] == pytest.approx(1 + math.sqrt(8), rel=1e-10)
    cubic = np.cbrt(1915 / 54 + np.array([2.5, -2.5]) * math.sqrt(201)).sum()
    assert orbits.point("PD")["r"] == pytest.approx(1 + math.sqrt(11 / 3 + cubic), rel=1e-10)


def test_a_maps_branch_point_and_flip_coefficient():
    trivial = continue_equilibria(problems.logistic.replace(r=0.5, x=0), {"r": (0.5, 3.2)})
    flip = continue_equilibria(trivial.point("BP"), {"r": (0.5, 3.2)}).point("PD")
    assert_allclose([flip["r"], flip["x"], *flip.multipliers], [3, 2 / 3, -1], rtol=1e-10)
    # f''^2 / 4 + f''' / 6 is 9, and positive means supercritical in that convention.
    assert flip.normal_form == pytest.approx({"c": -9, "type": "supercritical"})


def test_the_delayed_logistic_map_has_a_supercritical_circle():
    model = Model("x[n+1] = r*x*(1 - y); y[n+1] = x", dict(r=1.5), dict(x=0.3, y=0.3))
    point = continue_equilibria(model, {"r": (1.2, 2.5)}).point("NS")
    assert point["r"] == pytest.approx(2, rel=1e-10)
    expected = {"angle": math.pi / 3, "d": -1, "type": "supercritical"}  # for a unit eigenvector
    assert point.normal_form == pytest.approx(expected)


def test_a_bubble_of_period_two_ends_at_its_other_flip():
    model = Model("x[n+1] = -(1.1 - a^2)*x + x^3", dict(a=-0.5), dict(x=0))
    first, _ = continue_equilibria(model, {"a": (-0.5, 0.5)}).special("PD")
    bubble = continue_cycles(first, {"a": (-0.5, 0.5)})
    assert_allclose(bubble["a"][[0, -1]], np.array([-1, 1]) * 0.1**0.5, rtol=1e-9)
    assert not bubble.special() and "half its period" in bubble.stop_reasons[1]


def test_parametric_resonance_is_born_and_ends_on_the_state_of_rest():
    text = "x' = v; v' = -0.1*v - (w + 0.5*cos(2*t))*x - x^2*v"
    rest = continue_cycles(Model(text, dict(w=0.5), dict(x=0, v=0), period="pi"), {"w": (0.5, 1.5)})
    first, second = rest.special()
    for flip in (first, second):
        monodromy = Flow(flip.model).shoot([0, 0], math.pi)[1]
        assert np.linalg.eigvals(monodromy).real.min() == pytest.approx(-1, abs=1e-7)
    swing = continue_cycles(first, {"w": (0.5, 1.5)})
    assert swing[-1]["w"] == pytest.approx(second["w"], rel=1e-7) and swing.max("x").max() > 0.5


def test_the_flip_curve_of_period_two_in_the_henon_map():
    ranges = {"alpha": (0, 3), "beta": (-0.5, 0.5)}
    flip = continue_equilibria(problems.henon, {"alpha": (0, 3)}).point("PD")
    second = continue_cycles(flip, {"alpha": (0, 3)}).point("PD")
    flips = continue_bifurcation(second, ranges)
    assert_allclose(flips["alpha - (1 + beta)^2 - (1 - beta)^2/4"], 0, atol=1e-8)


def test_the_cusp_and_the_generalised_flip_of_a_map():
    plane = {"a": (-0.3, 0.3), "b": (-0.3, 0.3)}
    folding = Model("x[n+1] = x + a + b*x - x^3", dict(a=0, b=0.1), dict(x=0.3))
    fold = continue_equilibria(folding, {"a": plane["a"]}).point("LP1")
    assert continue_bifurcation(fold, plane).point("CP").normal_form == pytest.approx({"c": -1})
    flipping = Model("x[n+1] = -(1 + a)*x + b*x^3 + x^5", dict(a=-0.1, b=0.1), dict(x=0))
    flip = continue_equilibria(flipping, {"a": plane["a"]}).point("PD")
    point = continue_bifurcation(flip, plane).point("GPD")
    assert_allclose([point["a"], point["b"]], 0, atol=1e-9)
    assert_allclose(continue_bifurcation(point, plane, kind="LP")["4*a + b^2"], 0, atol=1e-8)


def test_a_linear_oscillators_response_and_multipliers():
    model = Model("x' = v; v' = -0.2*v - x + cos(w*t)", dict(w=0.5), period="2*pi/w")
    response = continue_cycles(model, {"w": (0.3, 3)})
    w = response["w"]
    assert_allclose(response.max("x"), 1 / np.hypot(1 - w**2, 0.2 * w), rtol=1e-6)
    assert_allclose(response["period"], 2 * math.pi / w, rtol=1e-12)
    assert_allclose(np.abs(response.at(w=1)[0].multipliers), math.exp(-0.2 * math.pi), rtol=1e-8)


def test_the_locking_range_of_a_forced_oscillator():
    text = "m = 1 - x^2 - y^2; x' = m*x - y + 0.3*cos(w*t); y' = x + m*y + 0.3*sin(w*t)"
    locked = continue_cycles(Model(text, dict(w=1), dict(x=1), period="2*pi/w"), {"w": (0.3, 2.5)})
    assert "closed" in locked.stop_reasons[0] and len(locked.special("LPC")) == 2
    assert_allclose(locked["(1 - m)*(m^2 + (w - 1)^2)"], 0.09, rtol=1e-7)


def test_a_resonant_orbit_ends_at_the_tip_of_its_tongue():
    text = """g = 1 + a - x^2 - y^2; c = cos(2*pi/5); s = sin(2*pi/5)
    x[n+1] = g*(c*x - s*y) + 0.3*(x^4 - 6*x^2*y^2 + y^4)
    y[n+1] = g*(s*x + c*y) - 1.2*x*y*(x^2 - y^2)"""
    run = bk.simulate(Model(text, dict(a=0.1), [0.3, 0.1]), 5000)
    orbits = continue_cycles(run, {"a": (-0.1, 0.2)})
    assert orbits[0].period == 5 and not orbits.special()
    assert "shrinks" in orbits.stop_reasons[0] and 0 < orbits["a"][0] < 1e-4


def test_duffings_resonance_folds_and_their_cusp():
    folds = continue_cycles(DUFFING, {"w": (0.8, 3)}).special()
    assert [point.kind for point in folds] == ["LPC", "LPC"]
    for fold in folds:
        _, monodromy = Flow(fold.model).shoot(state_of(fold), fold.period)
        assert np.linalg.eigvals(monodromy).real.max() == pytest.approx(1, abs=1e-6)
    border = continue_bifurcation(folds[0], {"w": (0.8, 3), "F": (0.02, 1)})
    [cusp] = border.special()
    # Harmonic balance, good to the order of the damping, puts it at w^2 = 1 + 0.1 w sqrt(3).
    assert cusp.kind == "CPC" and cusp["w"] == pytest.approx(1.0903, rel=2e-3)
    assert min(abs(p["w"] - folds[1]["w"]) for p in border.at(F=0.5)) < 1e-7


def test_the_seasonal_epidemic_doubles_its_period_where_simulation_says():
    flip = continue_cycles(SEIR, {"beta1": (0, 0.3)}).point("PD")
    assert flip.period == 1 and flip.normal_form["type"] == "supercritical"
    assert abs(flip["beta1"] - shot_bifurcation(flip)[0]) <= 10 * flip.error + 1e-9
    flow, years = Flow(SEIR, "beta1"), [297, 298, 299]
    biennial = continue_cycles(flip, {"beta1": (0, 0.3)})
    for beta1, is_annual in ((0.9 * flip["beta1"], True), (1.1 * flip["beta1"], False)):
        run = flow.run(state_of(flip) * 1.01, 300, beta1, method="LSODA", rtol=1e-9, t_eval=years)
        first, second, third = run.y[2]
        assert third == pytest.approx(first, rel=1e-3)
        assert (abs(second / first - 1) < 1e-3) == is_annual
    [cycle] = biennial.at(beta1=beta1)
    assert cycle.period == 2
    assert_allclose(np.sort(cycle.orbit([0, 1])[:, 2]), sorted([first, second]), rtol=1e-3)


def test_a_subharmonic_from_a_simulation():
    model = Model("x' = v; v' = -0.02*v - x - x^3 + 4*cos(w*t)", dict(w=4), period="2*pi/w")
    third = continue_cycles(bk.simulate(model.replace(x=0.6, v=0), 1500), {"w": (3.9, 4.1)})
    assert_allclose(third["period"], 6 * math.pi / third["w"], rtol=1e-12)
    [cycle] = third.at(w=4)
    state = state_of(cycle)
    assert_allclose(Flow(cycle.model).run(state, cycle.period).y[:, -1], state, atol=1e-7)


def test_a_forced_flow_has_no_equilibria():
    with pytest.raises(bk.ArgumentError, match="continue_cycles"):
        continue_equilibria(SEIR, {"beta1": (0, 0.3)})
