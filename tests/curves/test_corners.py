"""Equilibria and the orbits of maps at the switches of abs, min, max and if: closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import bisect, minimize_scalar

from bifkit import (
    Model,
    continue_bifurcation,
    continue_cycles,
    continue_equilibria,
    diagram,
    find_equilibria,
    load,
)

STOMMEL = "T' = a - T*(1 + abs(T - S)); S' = b - S*(0.3 + abs(T - S))"
NEURON = "v' = -v + abs(v + 1) - abs(v - 1) - w + I; w' = e*(v - 0.2*w)"
SKEW_TENT = "x[n+1] = m + if(x < 0, a*x, b*x)"
CORNER = {"type": "corner"}


def listed(result, name):
    """Return the kind and the value of each special point, in order of value."""
    return [(p.kind, p[name]) for p in sorted(result.special(), key=lambda p: p[name])]


def near(value, tolerance=1e-11):
    return pytest.approx(value, abs=tolerance)


def stommel_fold(a):
    def lack(flow):
        return -(a / (1 + flow) - flow) * (0.3 + flow)

    return -minimize_scalar(lack, bounds=(0, a), method="bounded", options={"xatol": 1e-10}).fun


@pytest.mark.parametrize("start", [dict(b=0.5), dict(b=1.4), dict(b=0.9, T=3, S=3)])
def test_a_corner_is_one_exact_fold_wherever_the_branch_starts(start):
    model = Model(STOMMEL, dict(a=3, b=1)).replace(start)
    branch = continue_equilibria(model, {"b": (0, 2)})
    assert listed(branch, "b") == [("LP", near(0.9)), ("LP", near(stommel_fold(3)))]
    corner = min(branch.special(), key=lambda point: point["b"])
    assert corner.normal_form == CORNER and abs(corner["b"] - 0.9) <= corner.error < 1e-12
    assert sorted(point.stable for point in branch.at(b=0.9 + 1e-9)) == [False, True, True]


def test_a_corner_fold_meets_the_smooth_one_in_a_cusp():
    plane, model = {"a": (0.1, 5), "b": (0, 2)}, Model(STOMMEL, dict(a=3, b=0.5))
    folds = continue_equilibria(model, {"b": (0, 2)}).special()
    (whole,) = diagram(model, plane).branches
    for curve in (whole, *(continue_bifurcation(fold, plane) for fold in folds)):
        corner, smooth = sorted(curve.at(a=4), key=lambda point: point["b"])
        assert curve.kind == "LP" and corner.normal_form == CORNER and "a" in smooth.normal_form
        assert [corner["b"], smooth["b"]] == near([1.2, stommel_fold(4)], 1e-9)
        (cusp,) = curve.special()
        assert cusp.kind == "CP" and [cusp["a"], cusp["b"]] == near([3 / 7, 0.9 / 7], 1e-8)


def test_a_smooth_fold_goes_on_as_a_corner_without_a_cusp():
    model = Model("x' = p - if(x > 0, a*x + x^2, -x)", dict(p=1, a=1), dict(x=1))
    (fold,) = continue_equilibria(model, {"p": (-1, 2)}).special()
    curve = continue_bifurcation(fold, {"p": (-1, 2), "a": (-1, 2)})
    assert not curve.special()
    assert [point["p"] for a in (-0.6, 0.6) for point in curve.at(a=a)] == near([-0.09, 0], 1e-9)


def _end_of_treated_cycles():
    """Bisect on whether the saddle's unstable manifold comes back inside its loop."""

    def escapes(supply):
        def f(t, u):
            cases = 0.01 * u[0] * u[1]
            return [supply - 0.1 * u[0] - cases, cases - 0.3 * u[1] - min(0.8 * u[1], 2)]

        infected = min(np.roots([0.3, 5 - supply, 20]))
        start = [30 + 200 / infected, infected + 1e-7]
        run = solve_ivp(f, (0, 260), start, "DOP853", rtol=1e-12, atol=1e-12)
        return 1 if run.y[1].min() < 2.5 else -1

    return bisect(escapes, 10.09, 10.1, xtol=1e-9)


def test_saturated_treatment():
    text = "S' = A - 0.1*S - 0.01*S*I; I' = 0.01*S*I - 0.3*I - min(0.8*I, 2)"
    found = diagram(Model(text, dict(A=8), domain="nonnegative"), {"A": (1, 20)})
    # Beyond I = 2.5, A = (30 + 200/I)*(0.1 + 0.01*I).
    expected = [("LP", 5 + 2 * 6**0.5), ("H", 10), ("BP", 11), ("LP", 13.75)]
    expected.insert(2, ("HOM", _end_of_treated_cycles()))
    assert listed(found, "A") == [
        (kind, near(value, 1e-7 if kind == "HOM" else 1e-9)) for kind, value in expected
    ]
    assert not found.unfinished


@pytest.mark.parametrize(
    "text",
    [
        "x' = p - x*abs(x)",  # each piece has a fold there, but the whole has none
        "x' = p - x - if(x > 0, x^1.5, 0)",  # one piece ends at the switch
        "x' = p - x - 50*min(max(x, -1e-5), 1e-5)",  # one is far shorter than a step
    ],
)
def test_a_corner_that_changes_nothing_is_no_special_point(text):
    branch = continue_equilibria(Model(text, dict(p=-0.5), dict(x=-0.6)), {"p": (-1, 1)})
    assert not branch.special() and [branch["p"][0], branch["p"][-1]] == [-1, 1]
    assert branch[text.partition("=")[2]] == near(0, 1e-9)


def test_stability_changes_at_a_corner_and_cycles_are_born_there():
    branch = continue_equilibria(Model(NEURON, dict(I=-5, e=0.5)), {"I": (-6, 6)})
    assert listed(branch, "I") == [("H", near(-4)), ("H", near(4))]
    assert all(point.normal_form == CORNER for point in branch.special())
    assert [branch.at(I=I)[0].stable for I in (-4 - 1e-9, -4 + 1e-9)] == [True, False]
    cycles = continue_cycles(branch.point("H1"), {"I": (-6, 6)})
    assert sorted(cycles["I"][[0, -1]]) == near([-4, 4])
    assert all("at the corner" in reason for reason in cycles.stop_reasons)
    assert cycles.max("v")[[0, -1]] == near(cycles.min("v")[[0, -1]])


def test_a_hopf_curve_goes_on_along_a_corner():
    text = "v' = v - v^3/3 - w + I - k*max(v + 0.5, 0); w' = 0.1*(v - 0.5*w)"
    branch = continue_equilibria(Model(text, dict(I=0, k=1)), {"I": (-1, 1)})
    (corner,) = branch.special()
    curve = continue_bifurcation(corner, {"I": (-1, 1), "k": (0, 1.5)})
    v = -(0.05**0.5)  # the trace, 0.95 - k - v^2, vanishes there at k = 0.9
    smooth = 2 * v - v + v**3 / 3 + 0.9 * (v + 0.5)
    assert curve.kind == "H" and corner["I"] == near(-13 / 24)
    assert sorted(point["I"] for point in curve.at(k=0.9))[:2] == near([-13 / 24, smooth], 1e-9)


def test_equilibria_end_where_the_equations_jump():
    found = diagram(Model("x' = a - x + 2*step(x - 1)", dict(a=0)), {"a": (-2, 2)})
    spans = sorted([branch["a"].min(), branch["a"].max()] for branch in found.branches)
    assert spans == [near([-2, 1]), near([-1, 2])] and not found.unfinished
    assert all("Ends on a switch" in "".join(branch.stop_reasons) for branch in found.branches)


def test_three_arms_leave_the_corner_of_two_rival_cells():
    text = "x' = -x + max(0, I - 2*y); y' = -y + max(0, I - 2*x)"
    found = diagram(Model(text, dict(I=-0.5)), {"I": (-1, 1)})
    assert listed(found, "I") == [("BP", near(0))] and not found.unfinished
    states = sorted((round(p["x"], 9), round(p["y"], 9), p.stable) for p in found.at(I=0.6))
    assert states == [(0, 0.6, True), (0.2, 0.2, False), (0.6, 0, True)]
    other = continue_equilibria(found.point("BP1"), {"I": (-1, 1)})
    assert sorted(point["x"] for point in other.at(I=0.6)) == near([0, 0.6])


def test_the_search_finds_the_equilibrium_of_every_piece():
    n, random = 7, np.random.default_rng(3)
    weights = np.round(random.uniform(1.1, 2, (n, n)), 2) * (1 - np.eye(n))
    inputs = ["1" + "".join(f" - {w}*x{j}" for j, w in enumerate(row) if w) for row in weights]
    model = Model("; ".join(f"x{i}' = -x{i} + max(0, {h})" for i, h in enumerate(inputs)), {})
    expected = []
    for on in map(np.array, product((0, 1), repeat=n)):
        x = np.linalg.solve(np.eye(n) + on[:, None] * weights, on)
        expected += [x] * np.array_equal(1 - weights @ x > 0, on)
    found = np.array([[point[x] for x in model.states] for point in find_equilibria(model)])
    assert len(found) == len(expected) > 20
    assert all(np.abs(found - x).max(axis=1).min() < 1e-12 for x in expected)


def test_a_range_may_end_on_a_corner():
    for start, bounds in ((-0.5, (-1, 0)), (0.5, (0, 1))):
        branch = continue_equilibria(Model("x' = p - x - max(x, 0)", dict(p=start)), {"p": bounds})
        value = 1e-3 * start
        assert branch.at(p=value)[0]["x"] == near(min(value, value / 2))
        wider = branch.extend({"p": (-1, 1)})
        assert wider["x"][[0, -1]] == near([-1, 0.5])


@pytest.mark.parametrize(("b", "kinds"), [(-0.5, []), (-1.5, ["PD"]), (1.5, ["LP"])])
def test_border_collisions_of_a_fixed_point(b, kinds):
    branch = continue_equilibria(Model(SKEW_TENT, dict(m=-0.5, a=0.5, b=b)), {"m": (-1, 1)})
    assert listed(branch, "m") == [(kind, near(0)) for kind in kinds]
    assert all(point.normal_form == CORNER for point in branch.special())


def test_orbits_of_period_two_and_three_leave_a_border_collision():
    a, b, m = 0.4, -4, 0.5
    found = diagram(Model(SKEW_TENT, dict(m=-0.5, a=a, b=b)), {"m": (-1, 1)})
    two, three = sorted((p for p in found.at(m=m) if p.period), key=lambda p: p.period)
    assert [two.period, three.period, two.stable, three.stable] == [2, 3, False, True]
    assert two.max("x") == near(m * (1 + a) / (1 - a * b))
    assert three.max("x") == near(m * (1 + a + a * a) / (1 - a * a * b))
    assert [b["m"].min() for b in found.branches if b.periodic] == near([0, 0])
    assert not found.unfinished


def test_a_flip_curve_turns_along_the_border():
    text = "x[n+1] = m + if(x < 0, 0.5*x, b*x - x^2)"
    flip = continue_equilibria(Model(text, dict(m=-0.5, b=-1.5)), {"m": (-1, 1)}).point("PD1")
    curve = continue_bifurcation(flip, {"m": (-1, 1), "b": (-3, 0.5)})
    x = 0.25  # the slope b - 2x is -1 there at b = -0.5
    assert [p["m"] for b in (-2, -0.5) for p in curve.at(b=b)] == near([0, 1.5 * x + x * x], 1e-8)


def test_the_tent_map_and_the_lozi_map():
    tent = diagram(Model("x[n+1] = r*min(x, 1 - x)", dict(r=0.5), domain=(0, 1)), {"r": (0.2, 1.9)})
    assert sorted(p.max("x") for p in tent.at(r=1.5)) == near([0, 0.6, 2.25 / 3.25])
    lozi = diagram(
        Model("x[n+1] = 1 - a*abs(x) + y; y[n+1] = 0.3*x", dict(a=0.5)), {"a": (0.1, 1.2)}
    )
    (two,) = (point for point in lozi.at(a=1) if point.stable)
    assert [two.min("x"), two.max("x")] == near([-0.3 / 1.49, 1.7 / 1.49])
    assert listed(lozi, "a") == [("PD", near(0.7))] and not (tent.unfinished or lozi.unfinished)


def test_corners_survive_saving(tmp_path):
    branch = continue_equilibria(Model(NEURON, dict(I=-5, e=0.5)), {"I": (-6, 6)})
    branch.save(path := tmp_path / "branch.bifkit")
    again = load(path)
    assert str(again) == str(branch) and again.point("H1").normal_form == CORNER
    again.point("H1").save(path)
    curve = continue_bifurcation(load(path), {"I": (-6, 6), "e": (0.3, 1)})
    curve.save(path)
    (point,) = load(path).at(e=0.8)
    assert point["I"] == near(-4) and point.normal_form == CORNER


def test_a_guard_against_zero_over_zero_is_no_switch():
    text = "x' = p - if(abs(x) < 1e-6, 1 + x/2, x/(1 - exp(-x)))"
    branch = continue_equilibria(Model(text, dict(p=0.5), dict(x=-1)), {"p": (0.2, 2)})
    assert np.diff(branch["p"]).min() > 0 and branch["x/(1 - exp(-x))"][-1] == near(2, 1e-9)


def test_a_segment_of_equilibria_leads_from_a_branch_point_to_two_corners():
    model = Model("v' = -v + abs(v + 1) - abs(v - 1) - w; w' = 0.5*(v - g*w)", dict(g=0.2))
    crossing = continue_equilibria(model, {"g": (0.2, 1.8)}).point("BP1")
    branch = continue_equilibria(crossing, {"g": (0.2, 1.8)})
    assert sorted(point["v"] for point in branch.at(g=1.5)) == near([-1.2, 1.2])
    assert len(branch) < 1000 and all(p.normal_form == CORNER for p in branch.special("LP"))


def test_a_power_of_max_has_the_slope_zero_where_that_is_off():
    model = Model("x' = p - x - max(0, x)^1.5", dict(p=-0.5))
    assert continue_equilibria(model, {"p": (-1, 2)})["x"][[0, -1]] == near([-1, 1], 1e-9)
