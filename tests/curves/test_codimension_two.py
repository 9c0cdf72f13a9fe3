"""Two-parameter curves and switching between them, on normal forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifkit as bk
from benchmarks.published import branch as published
from bifkit import Model, continue_cycles, continue_equilibria
from bifkit import continue_bifurcation as curve

PLANE = {"a": (-1, 1), "b": (-1, 1)}


def first(model, kind, name="a"):
    return continue_equilibria(model, {name: (-1, 1)}).special(kind)[0]


def at_rest(text, **params):
    model = Model(text, params)
    return model.replace(dict.fromkeys(model.states, 0))


def kinds(branch):
    return sorted(point.kind for point in branch.special())


def place(point):
    return [point["a"], point["b"]]


def test_the_cusp():
    folds = curve(first(Model("x' = a + b*x - 2*x^3", dict(a=0, b=0.5)), "LP"), PLANE)
    assert_allclose(folds["27*a^2 - 2*b^3"], 0, atol=1e-8)
    [cusp] = folds.special()
    assert_allclose(place(cusp), 0, atol=1e-10)
    assert cusp.kind == "CP" and cusp.normal_form["c"] == pytest.approx(-2)


def test_switching_at_a_bogdanov_takens_point():
    model = Model("x' = y; y' = a + b*x + x^2 - 3*x*y", dict(a=-0.1, b=-0.5))
    point = curve(first(model, "LP"), PLANE).point("BT")
    assert_allclose(place(point), 0, atol=1e-9)
    form = point.normal_form
    assert abs(form["a"]) == pytest.approx(1) and form["b"] / form["a"] == pytest.approx(-3)
    hopf = curve(point, PLANE, kind="H")
    assert_allclose(hopf["a"], 0, atol=1e-9)
    assert kinds(hopf) == ["BT"] and hopf["b"].min() == -1 and hopf["b"].max() < 1e-9
    assert_allclose(curve(hopf.point("BT"), PLANE, kind="LP")["b^2 - 4*a"], 0, atol=1e-8)


def test_the_folds_of_cycles_from_a_generalised_hopf_point():
    text = "r2 = x^2 + y^2; m = a + b*r2 - r2^2; x' = m*x - y; y' = x + m*y"
    point = curve(first(at_rest(text, a=-0.5, b=0.5), "H"), PLANE).point("GH")
    assert_allclose(place(point), 0, atol=1e-9)
    assert point.normal_form["l2"] == pytest.approx(-4)  # r^2 = 2 |z|^2 for a unit eigenvector
    folds = curve(point, PLANE, kind="LPC")
    assert_allclose(folds["4*a + b^2"], 0, atol=1e-7)
    assert kinds(folds) == [] and len(folds) < 100
    assert_allclose(sorted(folds["b"][[0, -1]]), [0, 1], atol=1e-8)


def test_the_fold_of_cycles_from_the_generalised_hopf_point_of_lorenz_84():
    point = published("Lorenz-84, first Hopf curve").point("GH")
    folds = curve(point, {"F": (1, 3), "T": (-0.06, 0.06)}, kind="LPC")
    assert min(abs(folds[end]["F"] - 2.376360088) for end in (0, -1)) < 1e-8


def test_the_cusp_of_cycles():
    text = "s = x^2 + y^2 - 2; m = a + b*s - s^3; x' = m*x - y; y' = x + m*y"
    model = Model(text, dict(a=0.5, b=0.5), dict(x=2, y=0))
    fold = continue_cycles(bk.simulate(model, 50), {"a": (-1, 1)}).point("LPC1")
    [cusp] = curve(fold, PLANE).special()
    assert cusp.kind == "CPC" and np.abs(place(cusp)).max() <= 10 * cusp.error < 1e-6


def test_the_torus_curve_from_a_zero_hopf_point():
    text = """r2 = x^2 + y^2; m = b + z - 0.5*r2
    z' = a - z^2 - r2; x' = m*x - 3*y; y' = 3*x + m*y"""
    model = Model(text, dict(a=0.5, b=0.3), dict(x=0, y=0, z=0.7))
    point = curve(first(model, "LP"), PLANE).point("ZH")
    assert_allclose(place(point), 0, atol=1e-8)
    assert_allclose(curve(point, PLANE, kind="H")["a - b^2"], 0, atol=1e-8)
    # On the cycle m = 0 and r2 = a - z^2, and the amplitudes' trace is -2 z - r2.
    torus = curve(point, PLANE, kind="NS")
    assert_allclose(torus["2*z + r2"], 0, atol=1e-7)
    assert len(torus) > 10 and torus.max("r2").max() > 0.3


def test_both_torus_curves_from_a_double_hopf_point():
    text = """r2 = x^2 + y^2; s2 = u^2 + v^2; m = a - r2 - 2*s2; k = b - s2 - 3*r2
    x' = m*x - y; y' = x + m*y; u' = k*u - 2.3*v; v' = 2.3*u + k*v"""
    point = curve(first(at_rest(text, a=-0.5, b=-0.5), "H"), PLANE).point("HH")
    assert_allclose(place(point), 0, atol=1e-9)
    other = curve(point, PLANE, kind="H")
    assert_allclose(other["b"], 0, atol=1e-9)
    assert_allclose(curve(point, PLANE, kind="NS")["b - 3*a"], 0, atol=1e-7)
    assert_allclose(curve(other.point("HH"), PLANE, kind="NS")["a - 2*b"], 0, atol=1e-7)


def test_resonances_and_the_chenciner_point_on_a_torus_curve():
    text = """m = 1 - x^2 - y^2; g = a + (b - 0.4)*(u^2 + v^2)
    x' = m*x - y; y' = x + m*y; u' = g*u - b*v; v' = b*u + g*v"""
    model = Model(text, dict(a=-0.1, b=0.3), dict(x=1, y=0, u=0, v=0))
    start = continue_cycles(bk.simulate(model, 50), {"a": (-1, 1)}).point("NS")
    torus = curve(start, {"a": (-1, 1), "b": (0.1, 0.45)})
    assert [point.kind for point in torus.special()] in (["R4", "R3", "CH"], ["CH", "R3", "R4"])
    assert_allclose(sorted(p["b"] for p in torus.special()), [1 / 4, 1 / 3, 0.4], rtol=1e-7)
    assert kinds(curve(torus.point("CH"), torus.ranges)) == ["CH", "R3", "R4"]


def test_the_folds_of_doubled_cycles_end_at_the_generalised_flip():
    # (u, v) turns by half a turn in each period, and grows at the rate k along one direction.
    text = """r2 = x^2 + y^2; x' = (1 - r2)*x - y; y' = x + (1 - r2)*y
    p = ((1 + x)*u + y*v)/2; w = (y*u + (1 - x)*v)/2; s = u^2 + v^2; k = a + b*s - s^2
    u' = -v/2 + k*p - (u - p); v' = u/2 + k*w - (v - w)"""
    model = Model(text, dict(a=-0.3, b=0.5), dict(x=1))
    flip = continue_cycles(bk.simulate(model, 100), {"a": (-0.5, 0.5)}).point("PD")
    folds = curve(curve(flip, PLANE).point("GPD"), PLANE, kind="LPC")
    assert_allclose(folds["4*a + b^2"], 0, atol=1e-7)
    assert kinds(folds) == [] and sorted(folds["b"][[0, -1]]) == pytest.approx([0, 1], abs=1e-7)


def test_switching_at_a_one_to_two_resonance():
    ranges = {"alpha": (-2, 4), "beta": (-1.5, 1.5)}
    flips = curve(published("Hénon map, NS curve").point("R2"), ranges, kind="PD")
    assert_allclose(flips["alpha - 0.75*(1 + beta)^2"], 0, atol=1e-8)
    torus = curve(flips.point("R2"), ranges, kind="NS")
    assert_allclose(torus["beta"], 1, rtol=1e-9)
    assert kinds(torus) == ["R1", "R2", "R3", "R4"]


@pytest.mark.parametrize("free", ["beta", "birth"])
def test_a_threshold_curve_on_an_invariant_boundary(free):
    # The birth rate moves the threshold only through the number of susceptibles.
    text = "S' = birth - beta*S*I - death*S; I' = I*(beta*S - 2)"
    model = Model(text, dict(birth=1, beta=1, death=0.25), dict(S=4, I=0), domain="nonnegative")
    point = continue_equilibria(model, {"death": (0.1, 1)}).point("BP")
    threshold = curve(point, {"death": (0.1, 1), free: (0.1, 3)})
    assert_allclose(threshold["beta*birth/death"], 2, rtol=1e-8)
    assert (threshold["I"] == 0).all() and np.ptp(threshold["death"]) == pytest.approx(0.9)


def test_two_thresholds_that_cross_are_no_bogdanov_takens_point():
    crossing = at_rest("x' = x*(a - x - y); y' = y*(b - y - 2*x)", a=-0.5, b=-0.5)
    assert kinds(curve(first(crossing, "BP"), PLANE)) == ["BP"]
    nilpotent = at_rest("x' = y; y' = x*(a - x) + b*y", a=-0.5, b=-0.5)
    assert kinds(curve(first(nilpotent, "BP"), PLANE)) == ["BT"]


def test_a_fold_curve_ends_exactly_where_the_backward_bifurcation_turns_forward():
    model = Model("x' = x*(a + b*x - x^2)", dict(a=0.1, b=0.8), dict(x=1), domain="nonnegative")
    folds = curve(first(model, "LP"), PLANE)
    assert kinds(folds) == []
    assert min(np.abs(place(folds[end])).max() for end in (0, -1)) < 1e-9


def test_a_curve_ends_in_a_degenerate_corner_of_the_ranges():
    fold = first(Model("x' = b*x*(1 - x) - a", dict(a=0.1, b=0.8), dict(x=0.9)), "LP")
    folds = curve(fold, {"a": (0, 1), "b": (0, 1)})
    assert_allclose([place(folds[0]), place(folds[-1])], [[0, 0], [0.25, 1]], atol=1e-12)


def test_a_branch_point_that_does_not_persist_is_refused():
    model = Model("x' = b + x*(a - x)", dict(a=-0.5, b=0), dict(x=0))
    with pytest.raises(bk.ArgumentError, match="does not persist"):
        curve(first(model, "BP"), PLANE)


def test_the_choices_of_kind_are_listed():
    with pytest.raises(bk.ArgumentError, match="choices are LP"):
        curve(first(Model("x' = a + b*x - x^3", dict(a=0, b=0.5)), "LP"), PLANE, kind="NS")


@pytest.mark.parametrize("gap", [1e-2, 1e-3])
def test_a_curve_does_not_jump_to_one_that_passes_close_by(gap):
    # The Hopf points lie on the two arms of the hyperbola a^2 - b^2 = gap^2.
    model = at_rest(f"m = a^2 - b^2 - {gap}^2; x' = m*x - y; y' = x + m*y", a=0.1, b=0.5)
    start = continue_equilibria(model, {"a": (0, 1)}).point("H")
    assert curve(start, PLANE)["a"].min() == pytest.approx(gap, rel=0.01)


@pytest.mark.parametrize("a", np.linspace(0.3, 0.9, 25))
def test_a_coefficient_that_is_zero_all_along_gives_no_point_where_the_frequency_vanishes(a):
    # May and Leonard's competitors: the Hopf curve is a + b = 2, with a frequency of 0 at a = b.
    rates = (f"{x}' = {x}*(1 - {x} - a*{y} - b*{z})" for x, y, z in ("xyz", "yzx", "zxy"))
    model = bk.Model("; ".join(rates), dict(a=a, b=0.5), [0.4] * 3)
    hopf = bk.continue_equilibria(model, {"b": (0, 2)}).point("H")
    assert not bk.continue_bifurcation(hopf, {"b": (0, 2), "a": (0, 2)}).special("GH")
